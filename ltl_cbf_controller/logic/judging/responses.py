"""The clocks of recurring deadlines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ltl_cbf_controller.logic.judging.belief import Belief
from ltl_cbf_controller.mission.signals import Response

ROUNDING = 1e-6  # seconds


class Responses:
    """`due` has the time of each answer that is owed, by its goal.

    Within the pose error, a clock starts when the trigger may have come, and stops when the answer
    surely has.
    """

    def __init__(self, responses: Iterable[Response]) -> None:
        self._responses = {response.goal: response for response in responses}
        self.due: dict[str, float] = {}

    def note(self, t: float, belief: Belief) -> None:
        """After it has followed an observation."""
        if (response := belief.clause.response) is None:
            return
        if any(map(belief.clause.owes, belief.states)):
            self.due.setdefault(response.goal, t + response.within)
        else:
            self.due.pop(response.goal, None)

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
