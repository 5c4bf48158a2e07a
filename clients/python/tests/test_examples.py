"""The examples check their own results, and fail if one is wrong."""

import codeop
import re
import subprocess
import sys
from pathlib import Path

import pytest

import otnode
from harness import Cluster

ROOT = Path(__file__).parents[3]


def python_blocks(page: str) -> list[str]:
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


@pytest.mark.parametrize("page", ["python.md", "dispatch.md"])
def test_a_tutorial_can_be_pasted_at_the_prompt(page: str) -> None:
    # Unlike a file, the prompt needs an empty line after each indented block.
    for block in python_blocks(page):
        pending: list[str] = []
        for line in block.split("\n"):
            pending.append(line)
            if codeop.compile_command("\n".join(pending)):
                pending.clear()
        assert not pending


def test_the_drift_example(
        client: otnode.Client, server: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OTNODE_SERVER", server)
    output = subprocess.check_output([sys.executable, ROOT / "examples/drift.py"], timeout=60)
    assert output.splitlines()[-1].startswith(b"ok: ")
    assert client.instances() == []


def test_the_manual(client: otnode.Client, server: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OTNODE_SERVER", server)
    program = "".join(python_blocks("python.md"))
    output = subprocess.check_output([sys.executable, "-c", 2 * program], timeout=60, text=True)
    assert output.splitlines() == 2 * re.findall(r"# (.*)", program)
    assert client.instances() == []


def test_the_example_of_gradient_descent(tmp_path: Path) -> None:
    command = [sys.executable, ROOT / "examples/fit_cloud.py"]
    assert subprocess.check_output(command, cwd=tmp_path, timeout=120).startswith(b"ok: ")
    assert (tmp_path / "fit_cloud.png").read_bytes().startswith(b"\x89PNG")


def test_the_dispatch_manual(cluster: Cluster, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OTNODE_SERVER", ",".join(cluster.servers))
    program = "".join(python_blocks("dispatch.md"))
    output = subprocess.check_output([sys.executable, "-c", 2 * program], timeout=60, text=True)
    # A comment that does not end in a full stop is a line of output.
    assert output.splitlines() == 2 * re.findall(r"# (.*[^.\n])$", program, re.M)

    command = [sys.executable, str(ROOT / "examples/dispatch.py")]
    with subprocess.Popen(command, text=True, stdout=subprocess.PIPE) as first:
        try:
            assert first.stdout and all(first.stdout.readline() for _ in range(10))
        finally:
            first.kill()
    with otnode.Client() as client:
        left_at = client.cost("city").version
        with subprocess.Popen(command, text=True, stdout=subprocess.PIPE) as second:
            try:
                assert second.stdout
                lines = [second.stdout.readline() for _ in range(5)]
                cluster.kill(client.describe("city")["leader"])
                verdict = second.communicate(timeout=90)[0].splitlines()[-1]
            finally:
                second.kill()
    assert int(re.findall(r"\d+", lines[1])[0]) > left_at
    counted = re.findall(r"[1-9]\d* ([a-z ]+)", verdict)
    assert counted == ["accepted", "declined", "gave up", "late pings", "timed out"], verdict
