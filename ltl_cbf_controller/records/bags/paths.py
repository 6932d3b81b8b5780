"""Tells bags from other files, without loading the library that reads them."""

from pathlib import Path

from ltl_cbf_controller.errors import RecordError

METADATA = "metadata.yaml"
STORAGE_SUFFIXES = (".mcap", ".db3")
FOREIGN = {
    ".bag": "is a ROS 1 bag; convert it with rosbags-convert",
    ".zstd": "is compressed; give the bag's folder instead",
}


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name == METADATA or path.suffix in (*STORAGE_SUFFIXES, *FOREIGN)


def storage_path(path: Path) -> Path:
    """The folder or bare file to open for a path that the user gave."""
    if not path.exists():
        raise RecordError(f"{path} does not exist")
    if not is_bag(path):
        raise RecordError(f"{path} is not a bag: give a rosbag2 folder, or an .mcap or .db3 file")
    if not path.is_dir():
        if path.suffix in FOREIGN:
            raise RecordError(f"{path} {FOREIGN[path.suffix]}")
        return path.parent if path.name == METADATA else path
    if (path / METADATA).exists():
        return path
    files = [file for suffix in STORAGE_SUFFIXES for file in path.glob(f"*{suffix}")]
    if len(files) == 1:  # a recorder that is killed writes no metadata
        return files[0]
    advice = "; `ros2 bag reindex` writes it" if files else " and no .mcap or .db3 file"
    raise RecordError(f"{path} has no {METADATA}{advice}")
