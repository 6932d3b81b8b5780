"""One description for both pip and colcon."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

PACKAGE = "ltl_cbf_controller"
NODES = ["planner_node", "controller_node", "simulator_node", "base_node", "robot_node"]
MESSAGES = [
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-srvs",
    "visualization-msgs",
]
manifest = ElementTree.parse("package.xml")


def files(folder, pattern):
    return sorted(str(path) for path in Path(folder).glob(pattern))


setup(
    name=PACKAGE,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed", "examples/*.yaml", "examples/maps/*", "mission/*.json"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", files("launch", "*.launch.py")),
        (f"share/{PACKAGE}/config", files("config", "*.*")),
        # ROS looks for executables here, and pip puts entry points nowhere but in bin/.
        (f"lib/{PACKAGE}", [f"scripts/{node}" for node in NODES]),
    ],
    entry_points={
        "console_scripts": [
            f"ltl-cbf = {PACKAGE}.cli.main:main",
            *(f"{node} = {PACKAGE}.ros.base.start:{node}" for node in NODES),
        ]
    },
    python_requires=">=3.10",
    install_requires=[
        "backports.zstd; python_version < '3.14'",
        "daqp>=0.7.0",
        "matplotlib>=3.5.1",
        "msgspec>=0.18.0",
        "numpy>=1.21.5",
        "osqp>=1.0.3",
        "pillow>=9.0.1",
        "PyYAML>=5.4.1",
        "rosbags>=0.11.0",
        "scipy>=1.8.0",
        "shapely>=2.0.0",
        # Elsewhere it would install, and then fail at import.
        "spottl>=2.13.0.1; platform_system == 'Linux' and platform_machine == 'x86_64'",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]==9.1.2", *(f"ros-{name}==5.5.1" for name in MESSAGES)],
        "jazzy": [
            "ros-jazzy-rclpy[fastrtps]==7.1.6",
            *(f"ros-jazzy-{name}==5.3.6" for name in MESSAGES),
        ],
        "web": ["nicegui>=3.5"],
        "test": [
            "hypothesis",
            "jsonschema",
            "mujoco",
            "mypy==2.4.1",
            "playwright",
            "pytest>=8",
            "pytest-xdist",
            "ruff==0.17.7",
            "wheel",
        ],
        "bench": ["cbfpy[elastiqp]==0.1.0"],
    },
    zip_safe=False,
)
