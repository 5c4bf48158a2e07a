"""The engine as a child process. internal/cli/pipe describes the messages."""

import json
import os
import select
import shutil
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._answers import Error

Arrays = dict[str, NDArray[np.float64]]

_PROTOCOL = "2"
# The milliseconds for which an interrupted call may still finish, and so spare its instance.
_GRACE = 200
# The engines that are kept between calls, to save starting one.
_IDLE_ENGINES = 2
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def find_binary() -> str:
    """Return the engine that came in the wheel, or else the one on the PATH."""
    bundled = os.path.join(os.path.dirname(__file__), "bin", "otnode")
    if found := bundled if os.path.exists(bundled) else shutil.which("otnode"):
        return found
    raise Error("unavailable", "this copy of the package has no engine, and there is no otnode "
                "on the PATH; install a release's wheel, or run: go install ./cmd/otnode")


class Engine:
    """One child, which holds at most one instance. Calls from several threads take turns."""

    def __init__(self) -> None:
        self._binary = find_binary()
        self._lock = threading.Lock()
        self._closed_because = "the instance is closed"
        # The child exits when `lifeline` closes, which it does however this process ends.
        watched, lifeline = os.pipe()
        self._lifeline = open(lifeline, "wb", buffering=0)
        try:
            # In a session of its own, so that Ctrl-C at a prompt does not reach an idle child.
            self._child = subprocess.Popen(
                [self._binary, "__pipe", _PROTOCOL, str(watched)], bufsize=0, pass_fds=[watched],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        except BaseException:
            self._lifeline.close()
            raise
        finally:
            os.close(watched)
        self._requests: Any = self._child.stdin
        self._answers: Any = self._child.stdout
        self._stop = weakref.finalize(
            self, _stop, self._child, os.getpid(), [self._requests, self._answers, self._lifeline])
        _engines.add(self)
        self._ready = select.poll()
        self._ready.register(self._answers, select.POLLIN)
        if sys.platform == "linux":
            import fcntl
            # A matrix crosses a larger pipe in fewer turns.
            with suppress(OSError):
                fcntl.fcntl(self._requests, fcntl.F_SETPIPE_SZ, 1 << 20)

    @property
    def running(self) -> bool:
        return self._stop.alive and self._child.poll() is None

    def close(self) -> None:
        self._stop()

    def call(self, request: dict[str, Any],
             arrays: Mapping[str, ArrayLike | None]) -> tuple[Any, Arrays]:
        """Send a request, and return the JSON and the arrays of its answer."""
        blocks = {name: np.ascontiguousarray(values, dtype=np.float64).reshape(-1)
                  for name, values in arrays.items() if values is not None}
        sizes = [{"name": name, "size": len(block)} for name, block in blocks.items()]
        table, document = _encode(sizes).encode(), _encode(request).encode()
        parts = [struct.pack("=QQ", len(table), len(document)) + table + document,
                 *(block.data.cast("B") for block in blocks.values())]
        with self._lock:
            if not self._stop.alive:
                raise Error("unavailable", self._closed_because)
            answer, received = self._exchange(parts)
        if problem := answer.get("error"):
            raise Error(problem["code"], problem["detail"], index=problem.get("index"))
        return answer.get("value"), received

    def _exchange(self, parts: list[Any]) -> tuple[Any, Arrays]:
        in_step = False
        try:
            # If the child has ended, the read finds that out.
            with suppress(BrokenPipeError):
                self._write(parts)
            try:
                self._ready.poll()
            except KeyboardInterrupt:
                if self._ready.poll(_GRACE):
                    with suppress(EOFError):
                        self._read()
                        in_step = True
                raise
            answer = self._read()
            in_step = True
            return answer
        except EOFError:
            status = self._child.wait()
            self._closed_because = f"the engine, {self._binary}, ended with status {status}" + (
                "; it is of another release than this package" if status == 2 else "")
            raise Error("unavailable", self._closed_because) from None
        except BaseException:
            self._closed_because = "the instance was lost when a solve was interrupted"
            raise
        finally:
            if not in_step:
                self.close()

    def _write(self, parts: list[Any]) -> None:
        for part in parts:
            rest = memoryview(part)
            while rest:
                rest = rest[self._requests.write(rest):]

    def _read(self) -> tuple[Any, Arrays]:
        split, length = struct.unpack("=QQ", self._take(16))
        text = self._take(split + length)
        arrays = {entry["name"]: np.frombuffer(self._take(8 * entry["size"]), np.float64)
                  for entry in json.loads(text[:split])}
        return json.loads(text[split:]), arrays

    def _take(self, count: int) -> bytearray:
        data = bytearray(count)
        rest = memoryview(data)
        while rest:
            if not (read := self._answers.readinto(rest)):
                raise EOFError
            rest = rest[read:]
        return data

    def _disown(self) -> None:
        self._lock = threading.Lock()
        self._closed_because = "the instance belongs to the process that this one was forked from"
        self.close()


def _stop(child: "subprocess.Popen[bytes]", parent: int, pipes: list[Any]) -> None:
    if os.getpid() == parent:
        child.kill()
        child.wait()
    else:
        child.returncode = 0  # it is not this process's to wait for
    for pipe in pipes:
        pipe.close()


_engines: "weakref.WeakSet[Engine]" = weakref.WeakSet()
_idle: list[Engine] = []


@contextmanager
def borrow() -> Iterator[Engine]:
    """Lend an engine for one call that leaves nothing in it."""
    try:
        while not (engine := _idle.pop()).running:
            engine.close()
    except IndexError:
        engine = Engine()
    try:
        yield engine
    finally:
        if engine.running and len(_idle) < _IDLE_ENGINES:
            _idle.append(engine)
        else:
            engine.close()


def _after_fork() -> None:
    """A forked process lets go of the pipes, so that it neither uses nor prolongs an engine."""
    for engine in list(_engines):
        engine._disown()


# Windows has no fork and no engine, and can still import the client.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
