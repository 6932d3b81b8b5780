import time

from ltl_cbf_controller.ros.base import faults
from ltl_cbf_controller.ros.base.clock import (
    LEAST_SPARE,
    LOCKSTEP_PATIENCE,
    PATIENCE,
    SECOND,
    ClockWatch,
    LoopRate,
    MissionClock,
)


def test_mission_time_starts_at_zero_skips_pauses_and_never_runs_back():
    clock = MissionClock()
    assert [clock.advance(now * SECOND) for now in (50, 52)] == [0, 2]
    clock.paused = True
    assert clock.advance(60 * SECOND) == 2
    clock.paused = False
    assert [clock.advance(now * SECOND) for now in (61, 5, 6)] == [3, 3, 4]


def test_a_clock_that_never_starts_stands_still_or_jumps_back_is_named():
    watch = ClockWatch()
    assert not watch.observe(0)
    assert watch.fault == faults.NO_CLOCK
    watch.observe(10)
    assert watch.fault is None
    for _ in range(PATIENCE + 1):
        watch.observe(10)
        watch.check()
    assert watch.fault == faults.CLOCK_STOPPED
    assert watch.observe(3)
    for now in range(PATIENCE):
        assert watch.fault == faults.CLOCK_JUMPED
        watch.observe(4 + now)
        watch.check()
    assert watch.fault is None


def test_in_lockstep_a_slow_simulator_is_no_fault_and_a_silent_one_is_not_called_paused():
    watch = ClockWatch(lockstep=True)
    watch.observe(10)
    for _ in range(LOCKSTEP_PATIENCE):
        watch.check()
    assert watch.fault is None
    watch.check()
    assert "simulator_node" in watch.fault.reason


def test_a_late_loop_has_little_time_to_spare_but_some():
    idle, late = LoopRate(0.001), LoopRate(1000)
    idle.tick()
    late.tick()
    time.sleep(0.002)
    assert 0.9 < idle.spare < 1
    assert late.spare == LEAST_SPARE > 0
