"""`python -m phaseopt` is the `phaseopt` command."""

import sys

from phaseopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
