import re
import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def snippet(page, language):
    (text,) = re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    return text


def follow(cli, page):
    for line in snippet(page, "sh").splitlines():
        status, _, err = cli(line.removeprefix("ltl-cbf"))
        assert status == 0, f"{line}: {err}"


def test_the_tour_of_the_commands(cli):
    follow(cli, "reference/cli.md")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_the_replay_recipe_passes_until_a_gain_is_changed(cli):
    follow(cli, "reference/bags.md")
    Path("test_mine.py").write_text(snippet("reference/bags.md", "python"))
    recipe = runpy.run_path("test_mine.py")
    recipe["test_the_run_meets_the_mission"]()
    recipe["test_the_commands_are_unchanged"]()

    with Path("mission.yaml").open("a") as mission:
        mission.write("controller: {gain: 1}\n")
    with pytest.raises(AssertionError, match="differs in step"):
        recipe["test_the_commands_are_unchanged"]()
    assert cli("replay mission.yaml good_run")[0] == 1


def test_the_first_robots_mission_drives_its_first_leg(cli):
    assert cli("examples inspection inspection.yaml")[0] == 0
    Path("rounds.yaml").write_text(snippet("guides/first_robot.md", "yaml"))
    status, _, err = cli("simulate rounds.yaml --duration 5 --csv run.csv")
    assert (status, "warning" in err) == (1, False)
    assert float(Path("run.csv").read_text().splitlines()[-1].split(",")[1]) > 1.5


def test_every_link_of_the_manual_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    dead = []
    for page in (DOCS.parent / "README.md", *DOCS.rglob("*.md")):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append((page.name, path, anchor))
    assert dead == []


def test_the_patrol_of_the_first_guide_ends_after_its_laps(cli):
    assert cli("examples case_study mission.yaml")[0] == 0
    mission = Path("mission.yaml")
    mission.write_text(mission.read_text().replace("F r1.A &", "G F r1.A & G F r1.B &"))
    status, out, err = cli("simulate mission.yaml")
    assert (status, "laps: 3" in err, "laps: 9" in err) == (0, True, False), out
