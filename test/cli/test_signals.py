import signal
import subprocess
import sys
from pathlib import Path

import pytest

from ltl_cbf_controller.mission.reading.reader import load_mission
from ltl_cbf_controller.records.verify import verify


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_its_records_and_is_no_success(number):
    path = Path("errand.yaml")
    path.write_text(path.read_text().replace("max_speed: 1", "max_speed: 0.0001"))
    command = f"-m ltl_cbf_controller simulate {path} --duration 3000 --csv run.csv --bag bag"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, *command.split()], text=True, **pipes) as process:
        try:
            next(line for line in process.stderr if "phase" in line)
            process.send_signal(number)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 1
    assert "interrupted" in err
    table, bag = (verify(load_mission(path), record) for record in ("run.csv", "bag"))
    assert table.verdict.outcome == bag.verdict.outcome == "unfinished"
    assert table.duration == pytest.approx(bag.duration)
