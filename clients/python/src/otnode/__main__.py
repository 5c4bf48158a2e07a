"""`python -m otnode` is the command `otnode`, so that a wheel is enough to run a server."""

import os
import sys

from ._engine import find_binary


def main() -> None:
    os.execv(find_binary(), ["otnode", *sys.argv[1:]])


if __name__ == "__main__":
    main()
