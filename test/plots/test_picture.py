import dataclasses
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from ltl_cbf_controller.mission.model import OccupancyMap
from ltl_cbf_controller.mission.reading.examples import example_path
from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.plots.fonts import fonts_for
from ltl_cbf_controller.plots.picture import Picture, save
from ltl_cbf_controller.plots.trace import Trace
from ltl_cbf_controller.running.loop import simulate
from ltl_cbf_controller.running.runner import MissionRunner
from ltl_cbf_controller.status import Verdict

MISSION = load_mission(example_path("case_study"))
MET = Verdict("met", "in time")


@pytest.fixture(scope="module")
def run():
    runner, trace = MissionRunner(MISSION), Trace(2)
    for sample in simulate(MISSION, runner, 1, barriers=True):
        trace.add(sample)
    return trace, runner.planner.plan


def texts(tmp_path, *arguments):
    save(tmp_path / "run.svg", *arguments)
    return {text.strip() for text in ElementTree.parse(tmp_path / "run.svg").getroot().itertext()}


def test_the_picture_has_automaton_regions_and_barriers(tmp_path, run):
    trace, plan = run
    found = texts(tmp_path, MISSION, trace, MET, plan)
    assert {"reach.r1", "q0", "A", "B", "O", "margin", str(MET)} <= found


def test_a_timeline_stands_in_for_the_automaton_and_names_stay_plain(tmp_path, run):
    name = r"$\oops_1$"
    mission = dataclasses.replace(MISSION, regions={**MISSION.regions, name: MISSION.regions["A"]})
    assert {"Phases", name} <= texts(tmp_path, mission, run[0], MET, None)


def test_a_turned_map_is_drawn_where_it_lies(run):
    grid = OccupancyMap(np.array([[True, False], [True, True]]), 1.0, (1.0, -1.0, np.pi / 2))
    figure = Picture(dataclasses.replace(MISSION, map=grid), run[0], MET, None).figure
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    red = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    pixels = figure.axes[1].transData.transform([(0.8, 0.8), (-0.8, 0.8), (0.8, -0.8)]).astype(int)
    assert [red[y, x] == 255 for x, y in pixels] == [False, True, True]


def test_an_animation_moves_and_is_small(tmp_path, run):
    save(tmp_path / "run.gif", MISSION, run[0], MET, run[1])
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames > 10  # equal frames would have been merged
    assert (tmp_path / "run.gif").stat().st_size < 1_000_000


@pytest.mark.parametrize("name", ["one.gif", "one.png"])
def test_a_single_sample_can_be_drawn(tmp_path, name):
    trace = Trace(2)
    trace.add_point(0, MISSION.start_poses, {})
    save(tmp_path / name, MISSION, trace, MET, None)
    with Image.open(tmp_path / name) as image:
        assert len(image.convert("L").getcolors()) > 10


@pytest.mark.parametrize(
    ("name", "file", "warned"),
    [("Küche", "a.png", False), ("\u0378", "a.png", True), ("\u0378", "a.svg", False)],
)
def test_a_name_that_no_font_can_draw_is_warned_of(tmp_path, run, name, file, warned):
    mission = dataclasses.replace(MISSION, regions={**MISSION.regions, name: MISSION.regions["A"]})
    warnings = save(tmp_path / file, mission, run[0], MET, None)
    assert [f"font can draw {name}," in text for text in warnings] == [True] * warned


@pytest.mark.skipif(matplotlib.__version_info__ < (3, 6), reason="cannot mix fonts")
def test_another_font_draws_what_the_usual_one_lacks():
    families, undrawn = fonts_for(["\U0001d49c"])  # in STIX, which comes with matplotlib
    assert (len(families), undrawn) == (2, [])
