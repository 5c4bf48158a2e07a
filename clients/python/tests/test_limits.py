"""A refusal reaches a client that is still sending."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import otnode
from harness import Cluster


def test_a_large_create_learns_why_it_was_refused(tmp_path: Path) -> None:
    points = np.ones((500, 8000))
    with closing(Cluster(tmp_path, 1, "--request-memory", str(8 << 20))) as cluster:
        with otnode.Client(cluster.servers[0]) as client:
            with pytest.raises(otnode.Error, match="--request-memory") as refusal:
                client.create("x", points, points)
            assert refusal.value.code == "limit_exceeded"
            assert client.create("x", [[0]], [[1]]).cost == 1
