import pytest

SITE = """
robots:
  r1: {start: [1, 1], max_speed: 2, radius: 0.2}
  r2: {start: [8, 5], max_speed: 2, radius: 0.2}
regions: {wet: {center: [5, 5], radius: 0.8}}
groups: {east: [r2]}
inputs: {alarm: {}}
actions:
  load: {in: [a, b], seconds: 1, service: grip, retries: 0}
  unload: {in: c, seconds: 1}
controller: {rate: 10}
"""


@pytest.fixture
def site(room_mission):
    return lambda formula="G !any.wet", changes="": room_mission(formula, SITE + changes)


@pytest.fixture
def fleet(site, trial_of):
    """A trial whose services answer at once, and that keeps the actions that were done."""

    class Fleet(trial_of):
        def __init__(self, *arguments):
            super().__init__(site(*arguments))
            self.done, self.answer = [], True

        def step(self, obey=True):
            super().step(obey)
            self.done += sorted(self.runner.events.done) if self.runner.events else []
            for robot, action in self.runner.actions.items():
                if self.answer is not None and self.mission.actions[action].service:
                    self.runner.finish_action(robot, self.answer)

        def until(self, condition, seconds=60):
            end = self.t + seconds
            while not condition():
                assert self.t < end, (self.runner.status, dict(self.runner.jobs))
                self.step()
            return self

        def ends(self, name):
            self.until(lambda: self.runner.jobs[name].state not in ("queued", "running"))
            self.check_bodies()
            return self.runner.jobs[name]

    return Fleet
