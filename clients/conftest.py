"""Fixtures of the Python client's tests and the console's."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest

import otnode
from harness import Cluster, Proxy


@pytest.fixture(scope="session")
def server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    with closing(Cluster(tmp_path_factory.mktemp("node"), 1)) as cluster:
        yield cluster.servers[0]


@pytest.fixture
def client(server: str) -> Iterator[otnode.Client]:
    with otnode.Client(server) as client:
        yield client
        for name in client.instances():
            client.delete(name)


@pytest.fixture
def proxy(server: str) -> Iterator[Proxy]:
    with closing(Proxy(server)) as proxy:
        yield proxy


@pytest.fixture
def cluster(tmp_path: Path) -> Iterator[Cluster]:
    with closing(Cluster(tmp_path, 3)) as cluster:
        yield cluster
