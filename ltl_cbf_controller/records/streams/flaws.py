"""What is wrong with a record, and how much that takes from a success."""

from __future__ import annotations

from enum import IntEnum


class Weight(IntEnum):
    NOTE = 0  # the verdict stands
    DOUBT = 1  # met only as far as recorded
    HOLE = 2  # unfinished, unless the user allows gaps
    VOID = 3  # unfinished in any case: the poses may not be where the robots were


Flaws = dict[str, Weight]  # by their warning, so a second reading adds none twice
