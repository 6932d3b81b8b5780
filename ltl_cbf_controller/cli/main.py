"""The entry point. It loads nothing heavy, so that `--help` and usage errors are instant."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence

from ltl_cbf_controller.cli.arguments import parser
from ltl_cbf_controller.errors import LtlCbfError, NoPlanError
from ltl_cbf_controller.signals import Interrupts

INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 met, 1 broken, late, stalled or unfinished, 2 bad input, 3 no plan."""
    # Our matrices are small: more threads only add jitter. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if hasattr(sys.stdout, "reconfigure"):  # formulae have symbols that a terminal may lack
        sys.stdout.reconfigure(errors="backslashreplace")
    args = parser().parse_args(argv)
    module, function = args.handler
    try:
        with Interrupts() as interrupts:
            with interrupts.deferred():
                command = getattr(importlib.import_module(f"{__package__}.{module}"), function)
            status = command(args)
            sys.stdout.flush()
            return status
    except LtlCbfError as error:
        print("no plan:" if isinstance(error, NoPlanError) else "error:", error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        print("error: out of memory; try a smaller mission, map or record", file=sys.stderr)
        return LtlCbfError.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit
        return PIPE_CLOSED
    except OSError as error:  # such as a full disk
        print("error:", error, file=sys.stderr)
        return LtlCbfError.exit_status
