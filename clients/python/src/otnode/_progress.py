"""A line that shows that a long call is going on, for a person at a terminal or in a notebook."""

import os
import sys
import time
from contextlib import suppress

# The seconds for which a call shows nothing.
QUIET = 3.0


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


class Progress:
    """One call's line on standard error."""

    def __init__(self) -> None:
        self.passes = 0.0
        self._began = time.monotonic()
        self._width = 0

    def draw(self) -> None:
        seconds = time.monotonic() - self._began
        if seconds < QUIET:
            return
        line = f"otnode: solving, {seconds:.0f} s"
        if self.passes:
            line += f", {self.passes:.2f} passes over all pairs, of usually 2 or 3"
        self._show(line)

    def wipe(self) -> None:
        if self._width:
            self._show("")

    def _show(self, line: str) -> None:
        # A standard error that is missing or closed must not end the call.
        with suppress(AttributeError, OSError, ValueError):
            if _is_watched():
                sys.stderr.write("\r" + line.ljust(self._width) + ("" if line else "\r"))
                sys.stderr.flush()
                self._width = len(line)
