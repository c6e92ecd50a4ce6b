"""`python -m ionweave` is the `ionweave` command."""

import sys

from ionweave.cli import main

if __name__ == "__main__":
    sys.exit(main())
