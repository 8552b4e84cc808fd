"""`python -m pertq`, for where the `pertq` command is not on the path."""

import sys

from pertq.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
