"""The examples check their own results, and fail if one is wrong."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import otnode

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("name", ["drift.py", "dispatch.py"])
def test_example(
        client: otnode.Client, server: str, monkeypatch: pytest.MonkeyPatch, name: str) -> None:
    monkeypatch.setenv("OTNODE_SERVER", server)
    output = subprocess.check_output([sys.executable, ROOT / "examples" / name], timeout=60)
    assert output.splitlines()[-1].startswith(b"ok: ")
    assert client.instances() == []


def test_the_manual(client: otnode.Client, server: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("OTNODE_SERVER", server)
    first, *_ = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    subprocess.run([sys.executable, "-c", first], timeout=60, check=True)
    assert client.cost("clouds").version == 2
