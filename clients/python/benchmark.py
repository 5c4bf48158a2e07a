"""Time the package with no server, beside POT and SciPy, in one run. It needs Linux.

    python clients/python/benchmark.py [--rounds 10] [--only TEXT] [--shrink 1]

The two sides take turns on the same problems, and must agree on each cost. Times are medians.
Processor time includes the engine's.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ot
import scipy
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import otnode
from otnode._engine import _engines

random = np.random.default_rng(0)


class Contest(NamedTuple):
    """Two ways to the same costs. `make` returns new arguments for both."""

    call: str
    size: str
    peer: str
    make: Callable[[], tuple[Any, ...]]
    ours: Callable[..., Any]
    theirs: Callable[..., Any]


def processor_seconds() -> float:
    # This is the clock that clock_getcpuclockid(3) gives for a process.
    clocks = [(~engine._child.pid << 3) | 2 for engine in _engines if engine.running]
    return time.process_time() + sum(map(time.clock_gettime, clocks))


def timed(call: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float, float]:
    processor, wall = processor_seconds(), time.perf_counter()
    value = call(*arguments)
    return value, 1000 * (time.perf_counter() - wall), 1000 * (processor_seconds() - processor)


def run(contest: Contest, rounds: int) -> None:
    times = []
    # The first round starts the engine and maps its memory, and is not counted.
    for turn in range(1 + rounds):
        arguments = contest.make()
        # Whichever goes second finds the arguments in the cache.
        order = (-1) ** turn
        results = [timed(call, arguments) for call in (contest.ours, contest.theirs)[::order]]
        (got, *ours), (want, *theirs) = results[::order]
        if not np.allclose(got, want, rtol=1e-9, atol=0):
            sys.exit(f"{contest.call} at {contest.size}: the cost is {got}, and should be {want}")
        times.append(ours + theirs)
    wall, processor, peer_wall, peer_processor = np.median(times[1:], axis=0)
    print(f"| {contest.call} | {contest.size} | {wall:,.2f} ({processor:,.2f}) "
          f"| {contest.peer} {peer_wall:,.2f} ({peer_processor:,.2f}) "
          f"| {peer_wall / wall:.2f} ({peer_processor / processor:.2f}) |", flush=True)


def squares(X: Any, Y: Any) -> Any:
    # ot.dist calls BLAS, whose idle threads would spin through the next measurement.
    return cdist(X, Y, "sqeuclidean")


def distances(n: int) -> Any:
    """Return squared distances between two samples in 8 dimensions."""
    X, Y = random.normal(size=(2, n, 8))
    return squares(X, Y)


def weights(*shape: int) -> Any:
    return random.dirichlet(np.full(shape[-1], 5), shape[:-1])


def tracking(n: int) -> Any:
    """Return the distances from points in the plane to the same ones, a little moved."""
    X = random.random((n, 2))
    return squares(X, random.permutation(X + random.normal(size=(n, 2)) * 0.1 / np.sqrt(n)))


def pot(a: Any, b: Any, M: Any) -> Any:
    return ot.emd2(a, b, M, numItermax=10**9)


def our_assignments(stack: Any) -> Any:
    rows, columns = otnode.linear_sum_assignment(stack)
    return stack[np.arange(len(stack))[:, None], rows, columns].sum(axis=1)


def scipy_assignments(stack: Any) -> Any:
    rows, columns = zip(*map(linear_sum_assignment, stack))
    return stack[np.arange(len(stack))[:, None], rows, columns].sum(axis=1)


def stacks(depth: int, n: int) -> Iterator[Contest]:
    def matrices() -> Any:
        return np.array([distances(n) for _ in range(depth)])

    size = f"{depth:,} of {n}×{n}"
    yield Contest("`emd2`", size, "POT", lambda: (weights(depth, n), weights(depth, n), matrices()),
                  otnode.emd2, lambda *stack: list(map(pot, *stack)))
    yield Contest("`linear_sum_assignment`", size, "SciPy", lambda: (matrices(),),
                  our_assignments, scipy_assignments)


def one_transport(n: int) -> Contest:
    return Contest("`emd2`", f"{n:,}×{n:,}", "POT",
                   lambda: (weights(n), weights(n), distances(n)), otnode.emd2, pot)


def one_assignment(size: str, make: Callable[[], Any]) -> Contest:
    return Contest("`linear_sum_assignment`", size, "SciPy", lambda: (make(),),
                   lambda M: M[otnode.linear_sum_assignment(M)].sum(),
                   lambda M: M[linear_sum_assignment(M)].sum())


def sets(n: int) -> Iterator[Contest]:
    X, Y = random.random((2, n, 2))
    with otnode.Instance(X, Y) as live:
        def renew(rows: int) -> tuple[Any]:
            X[random.permutation(n)[:rows]] = random.random((rows, 2))
            return X,

        for rows in 2, n:
            yield Contest(f"`set(sources=)`, {rows:,} new", f"{n:,}+{n:,}", "`solve`",
                          partial(renew, rows),
                          lambda X: live.set(sources=X).cost, lambda X: otnode.solve(X, Y).cost)
    n = min(n, 700)
    with otnode.Instance(costs=distances(n)) as live:
        yield Contest("`set(costs=)`", f"{n}×{n}", "`solve`", lambda: (distances(n),),
                      lambda M: live.set(costs=M).cost, lambda M: otnode.solve(costs=M).cost)


def contests(shrink: int) -> Iterator[Contest]:
    for depth, n in (1000, 30), (200, 100), (50, 256):
        yield from stacks(depth // shrink, n)
    for n in 10, 30, 100, 300, 1000 // shrink, 3000 // shrink:
        yield one_transport(n)
    for n in 10, 30, 100, 300, 1000 // shrink, 3000 // shrink:
        yield one_assignment(f"{n:,}×{n:,}", lambda: distances(n))
    n = 1000 // shrink
    yield one_assignment(f"random {n:,}×{2 * n:,}", lambda: random.random((n, 2 * n)))
    yield one_assignment(f"tracking {2 * n:,}×{2 * n:,}", lambda: tracking(2 * n))
    for n in 100, 4000 // shrink:
        yield from sets(n)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--only", default="", help="run the rows whose call or size has this text")
    parser.add_argument("--shrink", type=int, default=1, choices=range(1, 51), metavar="1..50",
                        help="divide the large sizes by this")
    options = parser.parse_args()
    print(f"POT {ot.__version__}, SciPy {scipy.__version__}. Processor time is in brackets.\n")
    print("| call | size | otnode, ms | peer, ms | times as fast |\n|---|---|--:|--:|--:|")
    for contest in contests(options.shrink):
        if options.only in f"{contest.call} {contest.size}":
            run(contest, options.rounds)


if __name__ == "__main__":
    main()
