"""`python -m ltl_cbf_controller` is `ltl-cbf`."""

import sys

from ltl_cbf_controller.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
