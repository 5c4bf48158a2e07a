"""The life of the engine's process."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

import pytest

import otnode
from harness import wait_for

SOURCE = Path(__file__).parents[1] / "src"
# Far more work than any of these tests waits for.
LONG_SOLVE = "otnode.drift(*numpy.random.normal(size=(2, 1000, 32)), permutations=99999)"


def children(pid: int) -> list[int]:
    return [int(path.name) for path in Path("/proc").glob("[0-9]*")
            if stat(int(path.name))[1:2] == [str(pid)]]


def stat(pid: int) -> list[str]:
    """Return the state, the parent and what follows, or nothing if the process has ended."""
    with suppress(OSError):
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return [] if fields[0] == "Z" else fields
    return []


@contextmanager
def python(program: str) -> Iterator["subprocess.Popen[str]"]:
    """Run a program that can reach no otnode but the wheel's, until it prints a line."""
    start = ("import numpy, os, otnode, signal\n"
             "signal.signal(signal.SIGINT, signal.default_int_handler)\n")
    with subprocess.Popen([sys.executable, "-uc", start + program], env={"PATH": ""}, text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          start_new_session=True) as process:
        try:
            assert process.stdout and process.stdout.readline() == "ready\n"
            yield process
        finally:
            process.kill()


def solving(parent: int) -> int:
    """Wait for a child to have worked for a third of a second, and return it."""
    def busy() -> list[int]:
        return [pid for pid in children(parent) if int(stat(pid)[11]) > 30]
    wait_for("a solve", busy)
    return busy()[0]


def test_no_socket_is_open_and_nothing_outlives_the_interpreter() -> None:
    with python("""
live = otnode.Instance([0], [1])
otnode.emd2([], [], [[1]])
print('ready')
input()""") as process:
        engines = children(process.pid)
        files = [os.readlink(fd) for pid in engines for fd in Path(f"/proc/{pid}/fd").iterdir()
                 if int(fd.name) != 2]
        assert len(engines) == 2 and not any(file.startswith("socket:") for file in files)
        process.communicate("\n")
        assert process.returncode == 0 and not any(map(stat, engines))


def test_a_solve_ends_with_a_killed_interpreter_whose_fork_lives_on() -> None:
    with python(f"""
otnode.solve([0], [1])
if os.fork() == 0:
    os.read(0, 1)
    os._exit(0)
print('ready')
{LONG_SOLVE}""") as process:
        engine = solving(process.pid)
        process.kill()
        wait_for("the engine to end", lambda: not stat(engine))


def test_ctrl_c_stops_a_solve_and_spares_other_instances() -> None:
    with python(f"""
live = otnode.Instance([0], [2])
print('ready')
try:
    {LONG_SOLVE}
except KeyboardInterrupt:
    print(live.cost().cost, otnode.solve([0], [3]).cost)
    input()""") as process:
        engine = solving(process.pid)
        # As a terminal does, to the whole group.
        os.killpg(process.pid, signal.SIGINT)
        assert process.stdout and process.stdout.readline() == "4.0 9.0\n"
        assert not stat(engine)


def test_a_fork_gets_its_own_engine() -> None:
    with python("""
live = otnode.Instance([0], [2])
otnode.solve([0], [1])
print('ready')
if os.fork() == 0:
    try:
        live.cost()
    except otnode.Error as error:
        print('forked' in error.detail, otnode.solve([0], [3]).cost)
else:
    os.wait()
    print(live.cost().cost, otnode.solve([0], [4]).cost)""") as process:
        assert process.stdout and process.stdout.read() == "True 9.0\n4.0 16.0\n"


def test_an_instance_ends_with_its_last_reference_or_says_why_it_ended() -> None:
    before = set(children(os.getpid()))
    live = otnode.Instance([0], [1])
    engine, = set(children(os.getpid())) - before
    del live
    assert not stat(engine)

    live = otnode.Instance([0], [1])
    engine, = set(children(os.getpid())) - before
    os.kill(engine, signal.SIGKILL)
    for _ in range(2):
        with pytest.raises(otnode.Error, match="ended with status -9"):
            live.cost()


def test_threads() -> None:
    with otnode.Instance([0], [1]) as live, ThreadPoolExecutor(4) as threads:
        def work(x: int) -> tuple[float | None, float]:
            moved = live.update(otnode.Batch().move("target", [0], [x]))
            return moved.cost, otnode.solve([0], [x]).cost
        assert list(threads.map(work, range(40))) == [(x * x, x * x) for x in range(40)]
    with pytest.raises(otnode.Error, match="closed"):
        live.cost()


def test_a_clone_uses_the_otnode_on_the_path(tmp_path: Path) -> None:
    def run() -> str:
        return subprocess.run(
            [sys.executable, "-Bc", "import otnode; print(otnode.emd2([], [], [[7]]))"], text=True,
            env={"PYTHONPATH": str(SOURCE), "PATH": str(tmp_path)},
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout

    assert "no otnode on the PATH" in run()
    (tmp_path / "otnode").symlink_to(os.environ["OTNODE_BINARY"])
    assert run() == "7.0\n"


def test_the_wheel_has_the_command_and_a_version() -> None:
    for command in [sys.executable, "-m", "otnode"], [Path(sys.executable).with_name("otnode")]:
        output = subprocess.check_output([*command, "version"], env={"PATH": ""})
        assert output.startswith(b"otnode ")
    assert otnode.__version__ == metadata.version("otnode")


def test_a_refusal_names_the_variable_that_sets_the_budget(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OTNODE_MAX_MEMORY", "1MiB")
    with pytest.raises(otnode.Error, match="budget is 1.0 MiB.*raise OTNODE_MAX_MEMORY"):
        otnode.Instance([[0] * 8] * 2000, [[1] * 8] * 2000)
