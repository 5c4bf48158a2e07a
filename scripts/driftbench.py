#!/usr/bin/python3
"""Measures otnode's verdicts on drift. docs/performance.md has the results.

tables    false alarms and power of `otnode drift`, beside tests of each column and MMD
images    the same on Fashion-MNIST, which needs Debian's dataset-fashion-mnist
monitor   the same for a monitor, on a node that the script starts
speed     the time and memory of `otnode drift` on tables of 30 mixed columns
halves    cuts each of some CSV files in half at random, and tests it with no flags

It needs NumPy, SciPy and pandas. With --check it fails if a figure misses its target.
"""

import argparse
import contextlib
import functools
import gzip
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "clients/python/src"))
import otnode  # noqa: E402

Array = NDArray[np.float64]
Maker = Callable[[Generator, int], pd.DataFrame]

LEVEL, MONITOR_LEVEL = 0.05, 0.01
WINDOW = 200
FASHION = Path("/usr/share/datasets/fashion-mnist")


class Case(NamedTuple):
    """How to draw a reference and a current table. `column` is the one that has changed."""

    name: str
    reference: Maker
    current: Maker | None = None  # None is no change
    column: str | None = None
    sizes: tuple[int, int] = (200, 200)


def gaussian(random: Generator, rows: int, width: int = 7) -> pd.DataFrame:
    return pd.DataFrame(random.normal(size=(rows, width))).add_prefix("g")


def lognormal(random: Generator, rows: int) -> pd.DataFrame:
    return np.exp(1.5 * gaussian(random, rows))


def counts(random: Generator, rows: int) -> pd.DataFrame:
    means = np.array([0.02, 0.3, 1, 3, 10, 100])
    return pd.DataFrame(random.negative_binomial(1, 1 / (1 + means), (rows, 6))).add_prefix("n")


def categories(random: Generator, rows: int) -> pd.DataFrame:
    codes = {"two": random.random(rows) < 0.01, "five": random.integers(5, size=rows),
             "many": random.integers(150, size=rows), "tail": random.zipf(1.7, rows)}
    return pd.DataFrame({name: [f"c{code}" for code in column] for name, column in codes.items()})


def mixed(random: Generator, rows: int, price: float = 0, cash: float = 0, empty: float = 0.02,
          correlation: float = 0.8) -> pd.DataFrame:
    """Nine columns in unlike units. Price is in deviations of its logarithm."""
    z = random.normal(size=(8, rows))
    paid = random.choice(["card", "cash", "app"], rows, p=[0.6 - cash, 0.3 + cash, 0.1])
    return pd.DataFrame({
        "price": 20 * np.exp(0.8 * (z[0] + price)), "income": 5e4 * np.exp(0.5 * z[1]),
        "wait": np.exp(z[2]), "height": 170 + 9 * z[3],
        "span": 170 + 9 * (correlation * z[3] + np.sqrt(1 - correlation**2) * z[4]),
        "rate": 0.03 + 0.01 * z[5], "visits": np.floor(np.exp(z[6])),
        "tip": np.where(random.random(rows) < empty, np.nan, z[7]), "paid": paid})


def shifted(random: Generator, rows: int, by: float = 0, outlier: bool = False) -> pd.DataFrame:
    table = gaussian(random, rows)
    table["g0"] += by
    if outlier:
        table.loc[0, "g1"] = 9999
    return table


def vectors(random: Generator, rows: int, times: Any = 1, plus: float = 0) -> pd.DataFrame:
    return pd.DataFrame({"embedding": list(times * random.normal(size=(rows, 64)) + plus)})


def spiked(random: Generator, rows: int) -> pd.DataFrame:
    """Ranks hide this change, and the cost in the columns' own units does not."""
    table = gaussian(random, rows)
    table.loc[:rows // 28, "g0"] = 100 * abs(table.g0[:1 + rows // 28]) + 100
    return table


def table_cases() -> list[Case]:
    given = functools.partial
    price = Case("One skewed column of nine, by 0.4", mixed, given(mixed, price=0.4), "price")
    cash = Case("15% of a category", mixed, given(mixed, cash=0.15), "paid")
    reversal = Case("A correlation reversed", mixed, given(mixed, correlation=-0.8))
    shrunk = Case("64 dimensions, shrunk to 0.85", vectors, given(vectors, times=0.85))
    changes = [
        price, cash, Case("Empty cells, from 2% to 20%", mixed, given(mixed, empty=0.2), "tip"),
        reversal,
        Case("One column of seven, by 0.3", gaussian, given(shifted, by=0.3), "g0", (300, 300)),
        Case("By 3, beside an outlier", given(shifted, outlier=True), given(shifted, by=3), "g0"),
        Case("4% of a column far out", gaussian, spiked),
        shrunk, Case("64 dimensions, each up by 0.085", vectors, given(vectors, plus=0.085)),
        Case("64 dimensions, halved", vectors, given(vectors, times=0.5)),
        Case("64 dimensions, half zeroed", vectors, given(vectors, times=np.arange(64) % 2)),
        Case("64 dimensions, all zero", vectors, given(vectors, times=0))]
    makers: list[Maker] = [mixed, gaussian, lognormal, counts, categories]
    unchanged = [Case("None, " + make.__name__, make) for make in makers]
    unequal = [case._replace(sizes=(600, 120))
               for case in (unchanged[0], price, cash, reversal, shrunk)]
    return unchanged + changes + unequal


@functools.cache
def fashion(name: str, header: int) -> NDArray[np.uint8]:
    return np.frombuffer(gzip.decompress((FASHION / name).read_bytes())[header:], np.uint8)


def images(random: Generator, rows: int, label: int = 0, share: float = 0) -> pd.DataFrame:
    """Images of labels 0 to 4, except for a share that has another label."""
    labels, others = fashion("train-labels-idx1-ubyte.gz", 8), round(share * rows)
    drawn = np.concatenate([random.choice(np.flatnonzero(labels < 5), rows - others),
                            random.choice(np.flatnonzero(labels == label), others)])
    return pd.DataFrame(fashion("train-images-idx3-ubyte.gz", 16).reshape(-1, 784)[drawn])


def image_cases() -> list[Case]:
    changes = ("bags", 8, 0.3), ("sneakers", 7, 0.24), ("sneakers", 7, 0.3), ("shirts", 6, 1)
    sizes = (50, 50), (75, 25)
    return [Case("None", images, sizes=size) for size in sizes] + [
        Case(f"{share:.0%} {name}", images, functools.partial(images, label=label, share=share),
             sizes=size) for size in sizes for name, label, share in changes]


def spread(table: pd.DataFrame) -> pd.DataFrame:
    """Give each coordinate of a vector a column, for the peers."""
    return pd.DataFrame(np.stack(table.embedding)) if "embedding" in table else table


def ks_p_values(pooled: Array, n: int) -> Array:
    """Kolmogorov-Smirnov tests of each column of a table with no empty cell."""
    m = len(pooled) - n
    order = np.argsort(pooled, axis=0)
    gaps = np.abs(np.cumsum(np.where(order < n, m, -n), axis=0))[:-1]
    # The two distribution functions are compared only after the last of equal values.
    gaps[np.diff(np.take_along_axis(pooled, order, axis=0), axis=0) == 0] = 0
    widest = stats.kstwo.sf(gaps.max() / (n * m), round(n * m / (n + m)))
    return np.repeat(widest, pooled.shape[1])


def each_column_finds(pooled: pd.DataFrame, n: int, level: float) -> bool:
    """Kolmogorov-Smirnov or chi-squared tests, with Bonferroni's correction."""
    current = np.arange(len(pooled)) >= n
    numbers = pooled.select_dtypes("number")
    gappy = numbers.loc[:, numbers.isna().any()]
    full = numbers.drop(columns=gappy.columns)
    p_values = list(ks_p_values(full.to_numpy(float), n)) if full.shape[1] else []
    for _, column in gappy.items():
        p_values.append(stats.ks_2samp(column[:n].dropna(), column[n:].dropna()).pvalue)
    for _, column in [*pooled.select_dtypes("object").items(), *gappy.isna().items()]:
        p_values.append(stats.chi2_contingency(pd.crosstab(current, column), False)[1])
    return bool(min(p_values) <= level / len(p_values))


def mmd_finds(table: pd.DataFrame, n: int, level: float, random: Generator,
              standardize: bool = True) -> bool:
    """A permutation test of the unbiased MMD, with a Gaussian kernel of the median width."""
    numbers = table.select_dtypes("number").astype(float)
    if standardize:
        numbers = (numbers - numbers.mean()) / numbers.std()
    parts = [numbers.fillna(0), numbers.isna()]
    parts += [pd.get_dummies(column) for _, column in table.select_dtypes("object").items()]
    pooled, m = np.hstack(parts).astype(float), len(table) - n
    norms = (pooled**2).sum(axis=1)
    squares = norms[:, None] + norms - 2 * pooled @ pooled.T
    kernel = np.exp(-squares / np.median(squares[np.triu_indices(n + m, 1)]))
    np.fill_diagonal(kernel, 0)
    given = np.repeat([1.0, 0.0], [n, m])
    first = np.array([given] + [random.permutation(given) for _ in range(199)])
    second = 1 - first
    from_first, from_second = first @ kernel, second @ kernel
    mmd = (
        (from_first * first).sum(axis=1) / (n * (n - 1))
        + (from_second * second).sum(axis=1) / (m * (m - 1))
        - 2 * (from_first * second).sum(axis=1) / (n * m)
    )
    return bool(np.mean(mmd >= mmd[0]) <= level)


def too_many(alarms: int, trials: int, level: float) -> bool:
    return bool(stats.binom.sf(alarms - 1, trials, level) < 0.01)


def chosen(cases: list[Case], only: str) -> list[tuple[int, Case]]:
    """A case's number seeds it, so it stays the same when others are left out."""
    return [(number, case) for number, case in enumerate(cases) if re.search(only, case.name)]


def compare(cases: list[Case], trials: int, only: str) -> Iterator[str]:
    """Print a row for each case, and yield the targets that are missed."""
    print("change", "rows", "trials", "otnode", "named first", "cost alone", "each column", "MMD",
          sep="\t")
    for number, case in chosen(cases, only):
        count, (n, m) = trials if case.current else 2 * trials, case.sizes
        totals = np.zeros(5, int)
        for trial in range(count):
            random = np.random.default_rng([number, trial])
            x, y = case.reference(random, n), (case.current or case.reference)(random, m)
            found = otnode.drift(x, y, level=LEVEL, seed=trial)
            pooled = spread(pd.concat([x, y], ignore_index=True))
            totals += [
                found.drift, found.drift and found.columns[0].name == case.column,
                (found.cost or 0) > (found.threshold or 0), each_column_finds(pooled, n, LEVEL),
                mmd_finds(pooled, n, LEVEL, random, standardize=case.reference is not images)]
        ours, named, alone, *peers = totals
        print(case.name, f"{n}+{m}", count, ours, named if case.column else "", alone, *peers,
              sep="\t", flush=True)
        if not case.current and too_many(ours, count, LEVEL):
            yield f"{case.name}: more false alarms than the level allows"
        if case.current and ours < 0.8 * max(peers):
            yield f"{case.name}: under 80% of the better peer"
        if case.current and alone >= 0.9 * count and ours < 0.8 * count:
            yield f"{case.name}: under 8 in 10, where the cost alone finds 9"
        if case.column and named < 0.9 * ours:
            yield f"{case.name}: the changed column is not named first"


@contextlib.contextmanager
def node() -> Iterator[otnode.Client]:
    with socket.socket() as api, socket.socket() as peer:
        api.bind(("127.0.0.1", 0))
        peer.bind(("127.0.0.1", 0))
        listen, peer_listen = (f"127.0.0.1:{s.getsockname()[1]}" for s in (api, peer))
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(
            ["otnode", "serve", "--data-dir", folder, "--listen", listen,
             "--peer-listen", peer_listen], stderr=subprocess.DEVNULL) as server:
        try:
            with otnode.Client(listen, retry_for=60) as client:
                yield client
        finally:
            server.terminate()


def false_alarms(client: otnode.Client, number: int, case: Case, references: int) -> Iterator[str]:
    """The references have 2, 5 and 20 windows' worth of rows. Two is the least that is taken."""
    each, alarms = 25, 0
    for trial in range(references):
        random = np.random.default_rng([number, trial])
        reference = case.reference(random, WINDOW * (2, 5, 20)[trial % 3])
        client.create_monitor("m", reference, window=WINDOW, level=MONITOR_LEVEL)
        for _ in range(each):
            alarms += bool(client.add_rows("m", case.reference(random, WINDOW)).drift)
        client.delete("m")
    print(case.name, references, references * each, alarms, sep="\t", flush=True)
    if too_many(alarms, references * each, 2 * MONITOR_LEVEL):
        yield f"{case.name}: more than twice the level's false alarms"


def power(client: otnode.Client, number: int, case: Case, references: int) -> Iterator[str]:
    """The peers get the monitor's reference, window and level. So does `otnode drift`, which is
    slower, but only for the first window after each reference."""
    each, n = 5, 5 * WINDOW
    totals, compared = np.zeros(4, int), 0
    for trial in range(references):
        random = np.random.default_rng([number, trial])
        reference = case.reference(random, n)
        windows = [(case.current or case.reference)(random, WINDOW) for _ in range(each)]
        client.create_monitor("m", reference, window=WINDOW, level=MONITOR_LEVEL)
        for window in windows:
            found = bool(client.add_rows("m", window).drift)
            pooled = spread(pd.concat([reference, window], ignore_index=True))
            totals += [
                found, found and client.drift("m").columns[0].name == case.column,
                each_column_finds(pooled, n, MONITOR_LEVEL),
                mmd_finds(pooled, n, MONITOR_LEVEL, random)]
        client.delete("m")
        compared += otnode.drift(reference, windows[0], level=MONITOR_LEVEL, seed=trial).drift
    ours, named, *peers = totals
    print(case.name, references, references * each, ours, named if case.column else "", *peers,
          f"{compared} of {references}", sep="\t", flush=True)
    if ours < 0.8 * max(peers):
        yield f"{case.name}: under 80% of the better peer"
    if case.column and named < 0.9 * ours:
        yield f"{case.name}: the changed column is not named first"


def monitor(references: int, only: str) -> Iterator[str]:
    """Each reference is followed by windows that share no rows."""
    print(f"Windows of {WINDOW} at level {MONITOR_LEVEL}")
    print("change", "references", "windows", "alarms", "named first", "each column", "MMD",
          "otnode drift", sep="\t")
    cases = [case for case in table_cases() if case.sizes[0] == case.sizes[1]]
    with node() as client:
        for number, case in chosen([*cases, Case("None, 64 dimensions", vectors)], only):
            yield from (power if case.current else false_alarms)(client, number, case, references)


def run_drift(*files: Path) -> tuple[dict[str, Any], float, float, float]:
    """Return the command's answer, its seconds on the clock and of CPU, and its peak MiB."""
    began = time.perf_counter()
    command = ["otnode", "drift", "--json", *map(str, files)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        answer = child.stdout.read() if child.stdout else b""
        usage = os.wait4(child.pid, 0)[2]
    seconds = time.perf_counter() - began
    return json.loads(answer or "{}"), seconds, sum(usage[:2]), usage.ru_maxrss / 1024


def speed(sizes: list[int]) -> Iterator[str]:
    print("rows of 30 columns", "seconds", "of CPU", "peak MiB", sep="\t")
    random = np.random.default_rng(1)
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, name) for name in ("reference.csv", "current.csv")]
            for file in files:
                # A long file repeats a block, which is quicker to write and as slow to read.
                rows = min(size, 50_000)
                parts = [mixed(random, rows).add_suffix(str(k)) for k in range(3)]
                block = pd.concat(parts + [categories(random, rows).iloc[:, 1:]], axis=1)
                header, body = block.to_csv(index=False, float_format="%.6g").split("\n", 1)
                with file.open("w") as out:
                    out.writelines([header, "\n", *[body] * (size // rows)])
            found, seconds, cpu, peak = run_drift(*files)
        print(f"{size}+{size}", f"{seconds:.1f}", f"{cpu:.1f}", f"{peak:.0f}", sep="\t", flush=True)
        if len(found.get("columns", ())) != 30:
            yield f"{size} rows: not all columns were tested"


def halves(files: list[Path]) -> Iterator[str]:
    print("file", "rows", "columns tested", "p", "ignored", sep="\t")
    for number, file in enumerate(files):
        table = pd.read_csv(file, header=None, dtype=str, keep_default_na=False)
        first = np.random.default_rng(number).permutation(len(table)) < len(table) / 2
        with tempfile.TemporaryDirectory() as folder:
            parts = [Path(folder, "reference.csv"), Path(folder, "current.csv")]
            for part, half in zip(parts, (first, ~first)):
                table[half | (table.index == 0)].to_csv(part, header=False, index=False)
            found = run_drift(*parts)[0]
        if not found:
            yield f"{file} was refused"
            continue
        ignored = ", ".join(f"{c['name']} ({c['reason']})" for c in found["ignored"])
        print(file.name, len(table) - 1, len(found["columns"]), found["p_value"], ignored, sep="\t",
              flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["tables", "images", "monitor", "speed", "halves"])
    parser.add_argument("files", nargs="*", type=Path, help="for halves")
    parser.add_argument("--otnode", type=Path, help="a binary named otnode, if not the PATH's")
    parser.add_argument("--trials", type=int, default=40,
                        help="of each change, and twice as many of none; a monitor's references")
    parser.add_argument("--only", default="", help="a pattern that the cases' names must have")
    parser.add_argument("--rows", type=int, nargs="+", default=[2000, 1_000_000], help="for speed")
    parser.add_argument("--check", action="store_true", help="fail if a target is missed")
    args = parser.parse_intermixed_args()
    if args.otnode:
        os.environ["PATH"] = f"{args.otnode.resolve().parent}{os.pathsep}{os.environ['PATH']}"
    missed = list({
        "tables": compare(table_cases(), args.trials, args.only),
        "images": compare(image_cases(), args.trials, args.only),
        "monitor": monitor(args.trials, args.only),
        "speed": speed(args.rows),
        "halves": halves(args.files),
    }[args.what])
    for miss in missed:
        print("Missed:", miss)
    sys.exit(args.check and bool(missed))


if __name__ == "__main__":
    main()
