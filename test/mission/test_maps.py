import numpy as np
import pytest
import shapely
from PIL import Image

from ltl_cbf_controller.errors import MissionError
from ltl_cbf_controller.geometry.solid import Solid
from ltl_cbf_controller.mission.reading.reader import parse_mission
from ltl_cbf_controller.mission.shapes import rings

USUAL = {
    "image": "map.png",
    "resolution": "5e-2",
    "origin": "[-1, 2, 0.5]",
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
MISSION = "map: {}\nrobots: {{r1: {{start: [0, 0], max_speed: 1}}}}\nformula: G true"
MASKED = """
robots: {r1: {start: [0, 0], max_speed: 1}}
regions: {no_go: {mask: map.yaml}, goal: {center: [3.5, -0.5], radius: 0.2}}
formula: F goal & G !no_go
"""


@pytest.fixture
def load(tmp_path):
    def load(pixels=((254, 0),), encoding="utf-8", **changes):
        keys = {key: value for key, value in (USUAL | changes).items() if value is not None}
        if isinstance(pixels, bytes):
            (tmp_path / keys["image"]).write_bytes(pixels)
        elif pixels is not None:
            image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(np.uint8(pixels))
            image.save(tmp_path / keys["image"])
        text = "".join(f"{key}: {value}\n" for key, value in keys.items())
        (tmp_path / "map.yaml").write_text(text, encoding=encoding)
        return parse_mission(MISSION.format("map.yaml"), tmp_path)

    return load


def row(mission):
    return mission.map.free[0].astype(int).tolist()


@pytest.mark.parametrize("image", ["map.pgm", "map.png", "map.bmp"])
def test_the_top_row_is_the_largest_y_and_unknown_is_solid(load, image):
    mission = load([[254, 0, 0], [205, 254, 254]], image=image, saved_by="slam")
    assert mission.map.free.tolist() == [[False, True, True], [True, False, False]]
    assert (mission.map.resolution, mission.map.origin) == (0.05, (-1, 2, 0.5))
    assert not mission.warnings


@pytest.mark.parametrize(
    ("changes", "free"),
    [
        ({}, [0, 0, 0, 1]),
        ({"mode": "Scale"}, [0, 0, 0, 1]),
        ({"negate": 1}, [1, 1, 0, 0]),
        ({"negate": "True"}, [1, 1, 0, 0]),
        ({"negate": 1, "free_thresh": 20 / 255}, [1, 0, 0, 0]),  # a tie is free only after Humble
        ({"free_thresh": 0.65}, [0, 0, 1, 1]),
        ({"mode": "raw"}, [1, 0, 0, 0]),
        ({"mode": "raw", "negate": 1}, [1, 0, 0, 0]),
    ],
)
def test_modes_and_thresholds(load, changes, free):
    assert row(load([[0, 20, 128, 255]], **changes)) == free


@pytest.mark.parametrize(
    "data",
    [
        b"P2\n# by hand\n3 1\n15\n0 9 15\n",
        b"P5 3 1 100\n\x00\x3c\x64",
        b"P5 3 1 65535\n\x00\xff\x90\x00\xff\x00",
        b"P2\r\n3 1\r\n255\r\n0 205 # unknown\r\n254",
    ],
)
def test_pgm_of_any_depth(load, data):
    assert row(load(data, image="map.pgm")) == [0, 0, 1]


def test_png_of_sixteen_bits_or_with_a_palette(load):
    assert row(load(Image.fromarray(np.uint16([[300, 65000]])))) == [0, 1]
    image = Image.frombytes("P", (3, 1), bytes([0, 1, 2]))
    image.putpalette([255] * 3 + [0] * 3 + [254] * 3)
    image.info["transparency"] = 2
    assert row(load(image)) == [1, 0, 0]


def test_a_colour_is_free_only_if_both_its_mean_and_its_luma_are(load):
    assert row(load([[(255, 255, 60), (255, 140, 255), (240, 250, 230)]])) == [0, 0, 1]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_any_transparency_is_unknown(load, mode):
    assert row(load([[(255, 255), (255, 254), (255, 0), (205, 255)]], mode=mode)) == [1, 0, 0, 0]


def test_warns_when_unexplored_grey_becomes_free(load):
    mission = load([[205, 254]], free_thresh=0.25)
    assert row(mission) == [1, 1]
    assert "map.yaml:6: free_thresh: 0.25 makes 1 cells of the unexplored" in mission.warnings[0]
    assert not load([[0, 254]], free_thresh=0.25).warnings


def test_the_fingerprint_follows_the_cells_not_the_files(load):
    fingerprint = load().fingerprint
    assert load(image="ä b.pgm", encoding="utf-16", negate='"0"').fingerprint == fingerprint
    assert load([[0, 254]]).fingerprint != fingerprint
    assert load(origin="[0, 0, 0]").fingerprint != fingerprint


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resolution": None}, "resolution is missing"),
        ({"resolution": "0,05"}, "map.yaml:2: resolution: .*decimal comma"),
        ({"resolution": 0}, "must be positive"),
        ({"origin": "[-1,5, 2]"}, "decimal comma"),
        ({"origin": "[0, 0, -nan]"}, r"origin\[2\]: expected a finite number"),
        ({"mode": "ternary"}, "not one of trinary, scale, raw"),
        ({"negate": "maybe"}, "negate: "),
        ({"free_thresh": 0.65, "occupied_thresh": 0.2}, "above occupied_thresh"),
        ({"occupied_thresh": 65}, "between 0 and 1"),
        ({"pixels": None}, "there is no file .*map.png"),
        ({"pixels": b"hello"}, "no PGM, PNG, BMP or JPEG"),
        ({"pixels": b"P5 30 30 255\nabc"}, "3 pixels, not 30 x 30"),
        ({"pixels": b"P2 2 1 9 9 x"}, "no shade of grey"),
        ({"pixels": b"P2 2 1 9 9 10"}, "above its white"),
        ({"pixels": b"P5 0 1 255 "}, "header is damaged"),
        ({"pixels": [[0, 205]]}, "no cell is free"),
        ({"pixels": b"P5 5001 5000 255\n"}, "more cells than the limit"),
        ({"pixels": b"P6 10000 10000 255\n"}, "more cells than the limit"),
        ({"pixels": b"P6 900000 900000 255\n"}, "more cells than the limit"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_mistakes_are_named(load, changes, message):
    with pytest.raises(MissionError, match=message):
        load(**changes)


def test_a_noisy_map_is_whole_and_its_files_are_listed(load, tmp_path):
    free = np.random.default_rng(0).random((110, 100)) < 0.5
    mission = load(254 * free, image="map.pgm")
    np.testing.assert_array_equal(mission.map.free, free[::-1])
    assert mission.files == (tmp_path / "map.yaml", tmp_path / "map.pgm")


def test_paths(load, tmp_path, monkeypatch):
    fingerprint = load().fingerprint
    monkeypatch.setenv("HOME", str(tmp_path))
    for path in (f"{tmp_path.name}\\map.yaml", tmp_path / "map.yaml", "~/map.yaml"):
        assert parse_mission(MISSION.format(path), tmp_path.parent).fingerprint == fingerprint
    for path, message in [("map.png", "is the image"), (".", "no file"), ('"a\\0"', "no file")]:
        with pytest.raises(MissionError, match=message):
            parse_mission(MISSION.format(path), tmp_path)


@pytest.mark.parametrize("name", ["map.pgm", "map.png", "map.bmp", "map.jpg"])
def test_a_damaged_image_is_a_map_or_our_error(load, tmp_path, name):
    load(np.full((8, 8), 254), image=name)
    whole, rng, refused = (tmp_path / name).read_bytes(), np.random.default_rng(0), 0
    for _ in range(100):
        data = bytearray(whole)
        data[rng.integers(min(len(data), 200))] = rng.integers(256)
        try:
            load(bytes(data[: rng.integers(2 * len(data))]), image=name)
        except MissionError:
            refused += 1
    assert 0 < refused < 100


@pytest.mark.parametrize(
    "image", ["/home/ann/map.png", r"C:\maps\map.png", "C:/maps/map.png", "../gone/map.png"]
)
def test_an_image_under_another_machines_path_is_found_beside_the_map(load, tmp_path, image):
    load()
    mission = load(None, image=image)
    assert (row(mission), mission.files[-1]) == ([1, 0], tmp_path / "map.png")
    assert [f"{image}, so map.png beside" in text for text in mission.warnings] == [True]


def test_the_image_that_is_named_wins_over_one_beside_the_map(load, tmp_path):
    load()
    (tmp_path / "new").mkdir()
    mission = load([[0, 254]], image="new/map.png")
    assert (row(mission), mission.warnings) == ([0, 1], ())


@pytest.mark.parametrize(
    ("changes", "forbidden"),
    [
        ({}, [1, 0, 0, 0]),
        ({"mode": "scale", "occupied_thresh": 1}, [1, 0, 0, 0]),
        ({"mode": "raw"}, [0, 1, 0, 0]),
        ({"negate": 1}, [0, 0, 1, 1]),
    ],
)
def test_a_mask_forbids_only_cells_of_100_and_is_never_turned(load, tmp_path, changes, forbidden):
    load([[0, 100, 205, 254]], **changes)
    mission = parse_mission(MASKED, tmp_path)
    centres = np.c_[-1 + 0.05 * (np.arange(-1, 5) + 0.5), np.full(6, 2.025)]
    assert (mission.regions["no_go"].depth(centres) > 0).tolist() == [0, *forbidden, 0]
    assert "yaw of a mask is ignored" in mission.warnings[0]


def test_a_robot_keeps_out_of_a_mask_of_several_pieces_with_a_hole(load, tmp_path, trial_of):
    pixels = np.full((8, 12), 254)
    pixels[1:6, 2:7], pixels[2:5, 3:6], pixels[4:, 9] = 0, 254, 0
    load(pixels, resolution=0.25, origin="[0.25, -1, 0]")
    mission = parse_mission(MASKED, tmp_path)
    mask = mission.regions["no_go"]
    assert len(rings(mask)) == 3
    assert sum(box.inner.area for box in mask.boxes()) == pytest.approx(20 / 16)
    trial = trial_of(mission)
    assert trial.finish() == "met"
    assert trial.visits() == ["goal"]
    load(pixels.T, resolution=0.25, origin="[0.25, -1, 0]")
    assert parse_mission(MASKED, tmp_path).fingerprint != mission.fingerprint


@pytest.mark.parametrize(
    ("grey", "changes", "forbidden"),
    [
        (102, {"occupied_thresh": 0.6}, True),
        (103, {"occupied_thresh": 0.6}, False),
        (102, {"occupied_thresh": 0.6, "mode": "scale"}, True),
        (153, {"occupied_thresh": 0.6, "negate": 1}, True),
        (153, {"occupied_thresh": 0.60000001, "negate": 1}, True),  # the same in float32
        (102, {"occupied_thresh": 0.6, "free_thresh": 0.6}, False),  # free wins
        (0, {"occupied_thresh": 1}, True),
    ],
)
def test_a_cell_on_the_threshold_of_a_mask(load, tmp_path, grey, changes, forbidden):
    load([[0, grey, 255]], origin="[0, 0, 0]", resolution=1, **changes)
    depth = parse_mission(MASKED, tmp_path).regions["no_go"].depth(np.array([1.5, 0.5]))
    assert depth == (0.5 if forbidden else -0.5)


@pytest.mark.parametrize("negate", [0, 1])
def test_near_a_tie_no_cell_of_a_map_is_free_that_nav2s_float32_does_not_free(load, negate):
    greys = np.arange(256)
    shades = np.float32(greys) / np.float32(255)
    occupancy = shades if negate else 1 - shades
    for threshold in np.add.outer(greys[1:160:5] / 255, [0, 1e-12]).ravel().tolist():
        free = load([greys], negate=negate, free_thresh=threshold).map.free[0]
        assert (occupancy[free] <= np.float32(threshold)).all()


@pytest.mark.parametrize("share", [0.05, 0.3, 0.5, 0.6, 0.8, 0.95])
def test_a_speckled_mask_is_the_union_of_its_cells(load, tmp_path, share):
    rng = np.random.default_rng(0)
    full = rng.random((24, 31)) < share
    load(255 * ~full[::-1], origin="[0, 0, 0]", resolution=1)
    mask = parse_mission(MASKED, tmp_path).regions["no_go"]
    y, x = full.nonzero()
    union = shapely.union_all(shapely.box(x, y, x + 1, y + 1))
    assert mask.cells.is_valid
    assert mask.cells.equals(union)
    points = rng.uniform(-2, 33, (500, 2))
    depths = shapely.distance(union.boundary, shapely.points(points))
    depths[~shapely.contains_xy(union, *points.T)] *= -1
    assert mask.depth(points) == pytest.approx(depths)
    assert Solid.of_shapes([mask]).distance(points) == pytest.approx(-depths, abs=0.01)


@pytest.mark.parametrize("side", [20, 400])
def test_a_speckled_obstacle_in_a_workspace_is_as_solid_as_the_same_map(load, tmp_path, side):
    rng = np.random.default_rng(0)
    as_map = load(255 * (rng.random((side, side)) < 0.5), origin="[0, 0, 0]", resolution=1)
    walls = f"obstacles: [no_go]\nworkspace: {{min: [0, 0], max: [{side}, {side}]}}"
    points = rng.uniform(-1, side + 1, (2000, 2))
    by_map = Solid.of_mission(as_map).distance(points)
    by_mask = Solid.of_mission(parse_mission(MASKED + walls, tmp_path)).distance(points)
    assert ((by_mask > 0) == (by_map > 0)).all()
    assert by_mask[by_map > 0] == pytest.approx(by_map[by_map > 0], abs=0.05)


def test_a_dithered_mask_is_refused_with_the_cause(load, tmp_path):
    load(np.tile([[0, 255], [255, 0]], (600, 600)))
    with pytest.raises(MissionError, match=r"2,880,000 corners .*dithered.* limit of 2,000,000"):
        parse_mission(MASKED, tmp_path)
