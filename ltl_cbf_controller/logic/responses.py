"""The clocks of recurring deadlines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ltl_cbf_controller.geometry.facts import Observation
from ltl_cbf_controller.logic.tracker import Tracker
from ltl_cbf_controller.mission.jobs import Response

ROUNDING = 1e-6  # seconds


class Responses:
    """`due` has the time of each answer that is owed, by its goal.

    Within the pose error, a clock starts when the trigger may have come, and stops when the answer
    surely has.
    """

    def __init__(self, responses: Iterable[Response]) -> None:
        self._responses = {response.goal: response for response in responses}
        self.due: dict[str, float] = {}
        self._suspected: dict[str, float] = {}

    def note(self, t: float, tracker: Tracker, seen: Observation) -> None:
        """After a tracker has read an observation."""
        clause = tracker.clause
        if (response := clause.response) is None:
            return
        began = self._suspected.pop(response.goal, t)
        if clause.owes(tracker.state):
            self.due.setdefault(response.goal, began + response.within)
            return
        self.due.pop(response.goal, None)
        if any(clause.owes(edge.target) for edge in clause.possible(tracker.state, seen)):
            self._suspected[response.goal] = began

    def missed(self, t: float) -> str:
        """Says which answer is overdue, if one is."""
        for goal, due in self.due.items():
            if t > due + ROUNDING:
                response = self._responses[goal]
                return (
                    f"{goal} missed its deadline of {response.within:g} s after {response.after}, "
                    f"which came at t = {due - response.within:.2f} s"
                )
        return ""

    def recall(self, due: Mapping[str, float]) -> None:
        self.due = {self._responses[goal].goal: float(due[goal]) for goal in due}
