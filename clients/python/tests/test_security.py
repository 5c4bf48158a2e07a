"""TLS, tokens and quotas, against a real node."""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import otnode
from harness import wait_for


@dataclass
class SecureNode:
    address: str
    ca_file: Path
    admin: str

    def client(self, tenant: str, *quota: str, role: str = "write",
               retry_for: float = 60) -> otnode.Client:
        as_admin = "--server", self.address, "--ca-file", self.ca_file, "--token", self.admin
        run("tenant", "create", tenant, *quota, *as_admin)
        token = run("token", "create", "--tenant", tenant, "--role", role, *as_admin).strip()
        return otnode.Client(self.address, tenant=tenant, token=token, ca_file=self.ca_file,
                             retry_for=retry_for)


def run(*words: str | Path) -> str:
    return subprocess.check_output([os.environ["OTNODE_BINARY"], *words], text=True)


@pytest.fixture(scope="module")
def node(tmp_path_factory: pytest.TempPathFactory) -> Iterator[SecureNode]:
    folder = tmp_path_factory.mktemp("secure")
    run("certs", "--dir", folder, "n1")
    with open(folder / "log", "w") as log, subprocess.Popen([
            os.environ["OTNODE_BINARY"], "serve", "--data-dir", "data", "--tls-dir", "n1",
            "--admin-token-file", "admin.token", "--listen", "127.0.0.1:0",
            "--peer-listen", "127.0.0.1:0"], cwd=folder, stderr=log) as process:
        try:
            wait_for("the node", lambda: "msg=serving" in (folder / "log").read_text())
            address = re.findall(r"url=https://(\S+)", (folder / "log").read_text())[0]
            yield SecureNode(
                address, folder / "ca.pem", (folder / "admin.token").read_text().strip())
        finally:
            process.kill()


def test_calls_and_watches_work_over_tls(node: SecureNode, monkeypatch: pytest.MonkeyPatch) -> None:
    with node.client("acme") as client:
        assert client.create("x", [[1]], [[4]]).cost == 9
    monkeypatch.setenv("OTNODE_CA_FILE", str(node.ca_file))
    with otnode.Client(node.address, tenant="acme", token=node.admin) as client:
        assert next(client.watch("x")).cost == 9


def test_a_wrong_set_up_fails_at_once_with_its_fix(node: SecureNode, server: str) -> None:
    for url, ca_file, fix in [
        ("https://" + node.address, None, "ca_file="),
        ("http://" + node.address, node.ca_file, "use https://"),
        (server, node.ca_file, "use http://"),
        (node.address, node.ca_file, r"\(unauthorized\)"),
    ]:
        began = time.monotonic()
        with pytest.raises(otnode.Error, match=fix):
            otnode.Client(url, ca_file=ca_file, retry_for=30).create("x", [[1]], [[4]])
        assert time.monotonic() - began < 30
    with pytest.raises(ValueError, match="no certificate"):
        otnode.Client(ca_file=node.ca_file.with_name("admin.token"))


def test_a_large_write_that_is_refused_says_why(node: SecureNode) -> None:
    with node.client("readers", role="read", retry_for=0) as client:
        with pytest.raises(otnode.Error, match=r"\(forbidden\)"):
            client.create("x", np.ones((50_000, 100)), np.ones((1, 100)))


def test_only_the_update_rate_is_waited_out(node: SecureNode) -> None:
    move = otnode.Batch().move("source", [0], [[2]])
    with node.client("slow", "--update-rate", "1", "--instances", "1") as client:
        client.create("x", [[1]], [[4]])
        assert [client.update("x", move).version for _ in range(3)] == [2, 3, 4]
        with pytest.raises(otnode.Error, match=r"\(quota_exceeded\)"):
            client.create("y", [[1]], [[4]])
    with node.client("hasty", "--update-rate", "1", retry_for=0) as client:
        client.create("x", [[1]], [[4]])
        with pytest.raises(otnode.Error, match=r"\(quota_exceeded\)") as refusal:
            for _ in range(50):
                client.update("x", move)
        assert refusal.type is otnode.Error
