"""Measurements. `python -m benchmarks` runs them; docs/benchmarks.md has the figures."""

import os

# Set before numpy and JAX load. These are cbfpy's recommended CPU settings; both sides get them.
os.environ.update(
    JAX_PLATFORMS="cpu",
    JAX_ENABLE_X64="1",
    XLA_FLAGS="--xla_cpu_multi_thread_eigen=false",
    OPENBLAS_NUM_THREADS="1",
)
