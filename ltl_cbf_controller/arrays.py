"""Array types, named once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # the kinds are for readers; older numpy cannot spell them
Ints = NDArray[Any]
Bools = NDArray[np.bool_]

# Indexed by robot; each entry has shape (..., dimension), and the entries broadcast together.
Points = Floats | Mapping[int, Floats]
