"""The examples check their own results, and fail if one is wrong."""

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
    output = subprocess.check_output([sys.executable, "-c", program], timeout=60, text=True)
    # A comment that is neither a sentence nor in brackets is a line of output.
    assert output.splitlines() == re.findall(r"# ([^A-Z(].*)", program)

    with otnode.Client() as client:
        client.delete("fleet")
        with subprocess.Popen([sys.executable, ROOT / "examples/dispatch.py"], text=True,
                              stdout=subprocess.PIPE) as example:
            try:
                assert example.stdout and all(example.stdout.readline() for _ in range(5))
                cluster.kill(client.describe(*client.instances())["leader"])
                assert example.communicate(timeout=90)[0].splitlines()[-1].startswith("ok: ")
            finally:
                example.kill()
