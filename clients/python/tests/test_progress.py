"""The line that a long call shows."""

import io
import sys
from typing import Any

import numpy as np
import pytest

import otnode
from otnode import _engine, _progress


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_solve_shows_its_progress_only_on_a_terminal(
        terminal: bool, monkeypatch: pytest.MonkeyPatch) -> None:
    class Stderr(io.StringIO):
        def isatty(self) -> bool:
            return terminal

    class Late:
        """Has each message come after one drawing."""
        calls = 0

        def poll(self, _: int) -> bool:
            self.calls += 1
            return self.calls % 2 == 0

    with otnode.Instance(np.zeros((1, 5)), np.ones((1, 5))) as live, monkeypatch.context() as patch:
        stderr, read = Stderr(), _engine.Engine._read
        notices: list[Any] = [({"passes": 1.25}, {})]
        patch.setattr(_engine.Engine, "_read", lambda e: notices.pop() if notices else read(e))
        for engine in _engine._engines:
            patch.setattr(engine, "_ready", Late())
        patch.setattr(_progress, "QUIET", 0)
        patch.setattr(sys, "stderr", stderr)
        patch.setenv("TERM", "xterm")
        assert live.cost().cost == 5

    drawn = stderr.getvalue().split("\r")
    if terminal:
        assert drawn[1].startswith("otnode: solving, ") and "1.25 passes" in drawn[2]
        assert drawn[3:] == [" " * len(drawn[2]), ""]
    else:
        assert drawn == [""]
