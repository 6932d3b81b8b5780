"""The errors that users see. Each has the exit status that the command line gives it."""


class LtlCbfError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_status = 2


class MissionError(LtlCbfError):
    """A mission, or a file that it names, is malformed."""


class RecordError(LtlCbfError):
    """A CSV or bag cannot be read or written."""


class PhaseError(LtlCbfError):
    """A message between planner and controller is malformed or belongs to another mission."""


class NoPlanError(LtlCbfError):
    """The mission is well formed, but no run was found that the robots can drive."""

    exit_status = 3


class NoWayError(NoPlanError):
    """The roadmap has no way through, though a finer one might."""
