"""Spot, which pip installs only on x86-64 Linux."""

import warnings

from ltl_cbf_controller.errors import LtlCbfError

NO_SPOT = (
    "Spot cannot be imported ({}). On x86-64 Linux, `pip install spottl`; PyPI's `spot` is another "
    "package. On ARM, such as a Raspberry Pi or a Jetson, take `spot` from conda-forge or build it "
    "from source: see docs/install.md"
)

try:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # as errors, SWIG's crash Python
        import spot
        import spot.impl  # which the unrelated package of that name lacks
except (ImportError, OSError) as error:
    raise LtlCbfError(NO_SPOT.format(error)) from None

__all__ = ["spot"]
