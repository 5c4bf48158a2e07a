#!/usr/bin/env python3
"""Time dispatch through one node, each case beside its yardstick in the same run.

tick: every rider gets 20 new travel times, against SciPy's sparse matching from cold.
pings: lines piped into `otnode instance update - --batch`, against the same pings as batches.
"""

import argparse
import json
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import cKDTree

import otnode

T = TypeVar("T")
NEAREST, BATCH = 20, 1000


@contextmanager
def node(binary: str) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        server, peer = (f"127.0.0.1:{s.getsockname()[1]}" for s in (a, b))
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
            [binary, "serve", "--data-dir", folder, "--listen", server, "--peer-listen", peer],
            stderr=subprocess.DEVNULL) as process:
        try:
            yield server
        finally:
            process.kill()


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    value = work()
    return time.perf_counter() - start, value


def report(case: str, ours: list[float], yardstick: str, theirs: list[float]) -> None:
    a, b = statistics.median(ours), statistics.median(theirs)
    print(f"{case}: {1e3 * a:.0f} ms; {yardstick} {1e3 * b:.0f} ms; {b / a:.2f} times as fast")


def tick(client: otnode.Client, drivers: int, rounds: int) -> None:
    random, riders = np.random.default_rng(1), 2 * drivers // 3
    cars, calls = random.random((drivers, 2)), random.random((riders, 2))
    driver_ids, rider_ids = [f"d{i}" for i in range(drivers)], [f"r{j}" for j in range(riders)]

    def travel_times() -> Any:
        """The drivers move, and the traffic changes. There is a row for each rider."""
        cars[:] += random.normal(0, 0.1 / drivers ** 0.5, cars.shape)
        distance, nearest = cKDTree(cars).query(calls, NEAREST)
        minutes = 1 + 300 * distance * random.uniform(0.9, 1.1, distance.shape)
        starts = NEAREST * np.arange(riders + 1)
        return csr_array((minutes.ravel(), nearest.ravel(), starts), shape=(riders, drivers))

    client.create("tick", costs=travel_times().T, source_ids=driver_ids, target_ids=rider_ids,
                  mass="maximal")
    ours, theirs = [], []
    for _ in range(rounds):
        minutes = travel_times()
        seconds, result = timed(lambda: client.update("tick", otnode.Batch().move(
            "target", rider_ids, costs=minutes, partners=driver_ids, replace_costs=True)))
        ours.append(seconds)
        seconds, matched = timed(partial(min_weight_full_bipartite_matching, minutes))
        theirs.append(seconds)
        if not np.isclose(result.cost or 0, minutes[matched].sum(), rtol=1e-9):
            raise SystemExit(f"the tick costs {result.cost}, and SciPy's {minutes[matched].sum()}")
    client.delete("tick")
    report(f"tick, {drivers}+{riders}", ours, "SciPy", theirs)


def pings(client: otnode.Client, command: list[str], count: int, rounds: int) -> None:
    random, drivers = np.random.default_rng(1), max(count // 100, 10)
    cars, calls = random.random((drivers, 2)), random.random((2 * drivers // 3, 2))
    moves = [{"op": "move", "side": "source", "id": str(k % drivers),
              "position": (cars[k % drivers] + random.normal(0, 1e-4, 2)).tolist()}
             for k in range(count)]
    lines = "\n".join(map(json.dumps, moves))
    batches = "\n".join(json.dumps({"updates": moves[k:k + BATCH]}) for k in range(0, count, BATCH))

    def pipe(text: str, *flags: str) -> float:
        client.create("pings", cars, calls, metric="euclidean", mass="partial")
        seconds, _ = timed(lambda: subprocess.run(
            [*command, "pings", "-", *flags], input=text, text=True, check=True,
            stdout=subprocess.DEVNULL))
        client.delete("pings")
        return seconds

    times = [(pipe(lines, "--batch", str(BATCH)), pipe(batches)) for _ in range(rounds)]
    report(f"{count} piped pings", [a for a, _ in times], "as batches", [b for _, b in times])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["tick", "pings"])
    parser.add_argument("--otnode", default="otnode", help="the binary")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--shrink", type=int, default=1, help="divide the sizes by this")
    options = parser.parse_args()
    with node(options.otnode) as server, otnode.Client(server) as client:
        if options.case == "tick":
            for drivers in 6_000, 30_000:
                tick(client, drivers // options.shrink, options.rounds)
        else:
            command = [options.otnode, "instance", "update", "--server", server]
            pings(client, command, 100_000 // options.shrink, options.rounds)


if __name__ == "__main__":
    main()
