"""`python -m imor`."""

import sys

from imor.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
