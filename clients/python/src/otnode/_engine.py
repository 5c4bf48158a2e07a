"""The engine as a child process. internal/cli/pipe describes the messages."""

import os
import select
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._answers import Error
from ._frame import arrays_frame, read_frame
from ._progress import Progress

Arrays = dict[str, NDArray[np.float64]]

_PROTOCOL = "2"
# The milliseconds for which an interrupted call may still finish, and so spare its instance.
_GRACE = 200
# The milliseconds between two drawings of a long call's progress.
_REDRAW = 500
# The engines that are kept between calls, to save starting one.
_IDLE_ENGINES = 2
# A request of more bytes is written only if the engine could take it, and its memory is then freed.
_LARGE_REQUEST = 256 << 20
_LENGTH = struct.Struct("<Q")


def find_binary() -> str:
    """Return the engine that came in the wheel, or else the one on the PATH."""
    bundled = os.path.join(os.path.dirname(__file__), "bin", "otnode")
    if found := bundled if os.path.exists(bundled) else shutil.which("otnode"):
        return found
    raise Error("unavailable", "this copy of the package has no engine, and there is no otnode "
                "on the PATH; install a release's wheel, or run: go install ./cmd/otnode")


def _file_in_memory() -> Any:
    """Return a file with no name. Where the system has none in memory, its cache does the job."""
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        return open(os.memfd_create("otnode"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)


class Engine:
    """One child, which holds at most one instance. Calls from several threads take turns."""

    def __init__(self) -> None:
        self._binary = find_binary()
        self._lock = threading.Lock()
        self._closed_because = "the instance is closed"
        # Requests go to the first file. The child may still need what is in the second.
        self._shared = [_file_in_memory(), _file_in_memory()]
        # The child exits when `lifeline` closes, which it does however this process ends.
        watched, lifeline = os.pipe()
        self._lifeline = open(lifeline, "wb", buffering=0)
        inherited = watched, *(file.fileno() for file in self._shared)
        try:
            # In a session of its own, so that Ctrl-C at a prompt does not reach an idle child.
            self._child = subprocess.Popen(
                [self._binary, "__pipe", _PROTOCOL, *map(str, inherited)], pass_fds=inherited,
                bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        except BaseException:
            for file in self._lifeline, *self._shared:
                file.close()
            raise
        finally:
            os.close(watched)
        self._requests: Any = self._child.stdin
        self._answers: Any = self._child.stdout
        files = [self._requests, self._answers, self._lifeline, *self._shared]
        self._stop = weakref.finalize(self, _stop, self._child, os.getpid(), files)
        _engines.add(self)
        self._ready = select.poll()
        self._ready.register(self._answers, select.POLLIN)
        if sys.platform == "linux":
            import fcntl
            # An answer crosses a larger pipe in fewer turns.
            with suppress(OSError):
                fcntl.fcntl(self._answers, fcntl.F_SETPIPE_SZ, 1 << 20)

    @property
    def running(self) -> bool:
        return self._stop.alive and self._child.poll() is None

    def close(self) -> None:
        self._stop()

    def call(self, request: dict[str, Any],
             arrays: Mapping[str, ArrayLike | None]) -> tuple[Any, Arrays]:
        """Send a request, and return the JSON and the arrays of its answer."""
        parts = arrays_frame(request, arrays)
        length = sum(map(len, parts))
        if length > _LARGE_REQUEST:
            self.call({"op": "fits", "bytes": length}, {})
        with self._lock:
            if not self._stop.alive:
                raise Error("unavailable", self._closed_because)
            self._write(parts)
            answer, received = self._exchange(length)
            # An instance has its own copy, and its later requests are mostly small.
            if length > _LARGE_REQUEST or request["op"] == "create":
                self._shared[0].truncate(0)
        if problem := answer.get("error"):
            raise Error(problem["code"], problem["detail"], index=problem.get("index"))
        return answer.get("value"), received

    def _exchange(self, length: int) -> tuple[Any, Arrays]:
        in_step = False
        progress = Progress()
        try:
            # If the child has ended, the read finds that out.
            with suppress(BrokenPipeError):
                self._requests.write(_LENGTH.pack(length))
            while not in_step:
                try:
                    while not self._ready.poll(_REDRAW):
                        progress.draw()
                except KeyboardInterrupt:
                    with suppress(EOFError):
                        while not in_step and self._ready.poll(_GRACE):
                            in_step = "passes" not in self._read()[0]
                    raise
                message, arrays = self._read()
                # Notices of progress may come ahead of the answer.
                in_step = "passes" not in message
                progress.passes = message.get("passes", 0)
            return message, arrays
        except EOFError:
            status = self._child.wait()
            self._closed_because = f"the engine, {self._binary}, ended with status {status}" + (
                "; it is of another release than this package" if status == 2 else "")
            raise Error("unavailable", self._closed_because) from None
        except BaseException:
            self._closed_because = "the instance was lost when a solve was interrupted"
            raise
        finally:
            progress.wipe()
            if not in_step:
                self.close()

    def _write(self, parts: list[memoryview]) -> None:
        offset = 0
        for rest in parts:
            while rest:
                written = os.pwrite(self._shared[0].fileno(), rest, offset)
                rest = rest[written:]
                offset += written

    def _read(self) -> tuple[Any, Arrays]:
        length, = _LENGTH.unpack(self._take(_LENGTH.size))
        answer, arrays = read_frame(self._take(length))
        if answer.get("keeps"):
            self._shared.reverse()
        return answer, arrays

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


def _stop(child: "subprocess.Popen[bytes]", parent: int, files: list[Any]) -> None:
    if os.getpid() == parent:
        child.kill()
        child.wait()
    else:
        child.returncode = 0  # it is not this process's to wait for
    for file in files:
        file.close()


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
