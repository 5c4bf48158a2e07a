"""The calls of the HTTP API."""

import os
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import index
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
from numpy.typing import ArrayLike

from ._answers import (
    Error, Explanation, PermutationTest, Plan, Potentials, Result, Solution, as_explanation,
    as_plan, as_potentials, as_result, as_test, no_plan)
from ._arrays import IDs, number, one_id
from ._batch import Batch
from ._body import Body, batch_body, json_body, problem_body
from ._problem import Mass, Metric, Problem, Retain, Tags, Triples
from ._records import records
from ._transport import Transport, header_value
from ._verdict import RowsResult, Verdict, as_rows_result, as_verdict
from ._watch import follow


class Client:
    """A cluster's client. Threads may share one; a forked process needs its own.

    `servers` is a list of URLs, or one string of them with commas. It, `tenant`,
    `token` and `ca_file` default to OTNODE_SERVER, OTNODE_TENANT, OTNODE_TOKEN and
    OTNODE_CA_FILE, and then to a local `otnode serve`. `ca_file` holds the CAs to
    trust in place of the system's; with it, a bare host:port means HTTPS. A call
    goes on trying the servers in turn for `retry_for` seconds after its first
    failure.

    A write applies once however often it is tried, because it carries an
    idempotency key: a random one, or `key`. A read with `stale=True` needs no
    majority, and may miss recent updates.
    """

    def __init__(self, servers: str | Sequence[str] | None = None, *, tenant: str | None = None,
                 token: str | None = None, ca_file: str | os.PathLike[str] | None = None,
                 retry_for: float = 15) -> None:
        if servers is None:
            servers = os.environ.get("OTNODE_SERVER") or "127.0.0.1:7400"
        if ca_file is None:
            ca_file = os.environ.get("OTNODE_CA_FILE")
        if token is None:
            token = os.environ.get("OTNODE_TOKEN")
        if tenant is None:
            tenant = os.environ.get("OTNODE_TENANT") or "default"
        self._transport = Transport(
            servers.split(",") if isinstance(servers, str) else servers, token, retry_for, ca_file)
        self._instances = f"/v1/tenants/{_segment(tenant)}/instances"
        # By an instance's name: its identity, and its metric and columns.
        self._fields: dict[str, tuple[str, dict[str, Any]]] = {}

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close idle connections."""
        self._transport.close()

    def solve(
        self,
        sources: ArrayLike | None = None, targets: ArrayLike | None = None,
        source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
        costs: Any = None, pairs: Triples | None = None, adjustments: Triples | None = None,
        source_ids: IDs | None = None, target_ids: IDs | None = None, metric: Metric | None = None,
        mass: Mass = "normalize", max_cost: float | None = None, ship: float | None = None,
        penalty: float | None = None, source_penalties: ArrayLike | None = None,
        target_penalties: ArrayLike | None = None, retain: Retain | None = None,
        threshold: float | None = None, columns: Iterable[str] | None = None, seed: int = 0,
        switch_cost: float | None = None, holds: Iterable[Any] | None = None,
        source_tags: Tags | None = None, target_tags: Tags | None = None,
        source_requires: Tags | None = None, target_requires: Tags | None = None,
    ) -> Solution:
        """Do what `otnode.solve` does, in an instance that is deleted afterwards."""
        problem = Problem.of(locals())
        name = "solve-" + secrets.token_hex(12)
        labels = problem.number_rows()
        # Nothing is sent later, so the names have done their work.
        problem.fields.pop("columns", None)
        created = True
        try:
            try:
                result = self._create(name, None, problem)
            except Error as error:
                created = error.code == "outcome_unknown"
                raise
            if result.cost is None:
                side, rows = result.blocked or ("", [])
                raise no_plan(result.status, side, [int(row) for row in rows], labels)
            plan, potentials = self.plan(name), self.potentials(name)
        finally:
            # A failure here must not hide the answer, or an earlier failure.
            with suppress(Error):
                if created:
                    self.delete(name)
        u, v = (np.array([side[str(row)] for row in range(len(side))])
                for side in (potentials.sources, potentials.targets))
        return Solution(result.cost, plan.to_sparse(range(len(u)), range(len(v))), u, v,
                        float(plan.mass.sum()), labels[0], labels[1], problem.geometry)

    def create(
        self, name: str,
        sources: ArrayLike | None = None, targets: ArrayLike | None = None,
        source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
        costs: Any = None, pairs: Triples | None = None, adjustments: Triples | None = None,
        source_ids: IDs | None = None, target_ids: IDs | None = None, metric: Metric | None = None,
        mass: Mass = "normalize", max_cost: float | None = None, ship: float | None = None,
        penalty: float | None = None, source_penalties: ArrayLike | None = None,
        target_penalties: ArrayLike | None = None, retain: Retain | None = None,
        threshold: float | None = None, columns: Iterable[str] | None = None, seed: int = 0,
        switch_cost: float | None = None, holds: Iterable[Any] | None = None,
        source_tags: Tags | None = None, target_tags: Tags | None = None,
        source_requires: Tags | None = None, target_requires: Tags | None = None,
        source_lifetimes: ArrayLike | None = None, target_lifetimes: ArrayLike | None = None,
        key: str | None = None,
    ) -> Result:
        """Make an instance and return its first solve. `otnode.solve` describes the arguments."""
        problem = Problem.of(locals())
        try:
            return self._create(name, key, problem)
        except Error as error:
            # A cluster of the first release takes a DataFrame's numbers, though not its names.
            older = error.code == "refused" or 'unknown field "columns"' in error.detail
            if not older or columns or not problem.fields.pop("columns", None):
                raise
        result = self._create(name, key, problem)
        warnings.warn("the cluster keeps no names of columns until every node is upgraded, so "
                      "later DataFrames must have their columns in this order", stacklevel=2)
        return result

    def update(self, name: str, batch: Batch, *, if_version: int | None = None,
               changes: bool = False, dry_run: bool = False, key: str | None = None) -> Result:
        """Apply a batch, and return the new optimum.

        With `changes`, the result lists the flows that differ from the version
        before. With `dry_run`, it is what the batch would give, and nothing is applied.
        """
        prepared = batch._prepare(if_version, lambda: self._fields_of(name))
        flags = {flag: "true" for flag, on in (("changes", changes), ("dry_run", dry_run)) if on}
        path = _with_query(self._path(name) + "/updates", flags)

        def send(body: Body) -> Any:
            if not dry_run:
                return self._write("POST", path, key, body)
            # With no key, a failure is never an unknown outcome.
            return self._transport.call("POST", path, {"Content-Type": body.media_type}, body.parts)

        return as_result(_in_either_form(send, partial(batch_body, prepared)), changes)

    def create_monitor(self, name: str, reference: Any, *, window: int, level: float = 0.01,
                       key: str | None = None) -> Result:
        """Make an instance that compares its latest `window` rows with a reference.

        The reference is a table as for `otnode.drift`, of at least twice the window's rows.
        An undrifted window alarms with a chance of about `level` at most.
        """
        body = json_body({"monitor": {"window": index(window), "level": number("level", level)},
                          "rows": records("reference", reference).rows()})
        return as_result(self._write("PUT", self._path(name), key, body))

    def add_rows(self, name: str, rows: Any, *, key: str | None = None) -> RowsResult:
        """Add a table's rows to a monitor's window. Columns are matched by name."""
        body = json_body({"rows": records("rows", rows).rows()})
        return as_rows_result(self._write("POST", self._path(name) + "/rows", key, body))

    def drift(self, name: str, *, stale: bool = False) -> Verdict:
        """Return a monitor's verdict on its present window, and on each column."""
        return as_verdict(self._read(self._path(name) + "/drift", stale))

    def delete(self, name: str, *, key: str | None = None) -> None:
        """Remove an instance."""
        self._write("DELETE", self._path(name), key, None)
        self._fields.pop(name, None)

    def cost(self, name: str, *, stale: bool = False) -> Result:
        """Return the result of the latest version."""
        return as_result(self._read(self._path(name) + "/cost", stale))

    def plan(self, name: str, *, source: str | int | None = None, target: str | int | None = None,
             stale: bool = False) -> Plan:
        """Return all flows, or those of one source or target."""
        point: dict[str, Any] = {
            side: one_id(side, id) for side, id in (("source", source), ("target", target))
            if id is not None}
        return as_plan(self._read(self._path(name) + "/plan", stale, **point))

    def potentials(self, name: str, *, stale: bool = False) -> Potentials:
        """Return the dual solution."""
        return as_potentials(self._read(self._path(name) + "/potentials", stale))

    def test(self, name: str, *, permutations: int = 99, level: float = 0.05, seed: int = 1,
             stale: bool = False) -> PermutationTest:
        """Test whether both sides come from one distribution."""
        return as_test(self._read(self._path(name) + "/test", stale, slow=True,
                                  permutations=permutations, level=level, seed=seed))

    def explain(self, name: str, *, top: int = 10, stale: bool = False) -> Explanation:
        """Return each coordinate's part of the cost, and each side's `top` costliest points."""
        return as_explanation(self._read(self._path(name) + "/explain", stale, top=top))

    def describe(self, name: str, *, stale: bool = False) -> dict[str, Any]:
        """Return an instance's sizes, result, leader and replicas, as the API gives them."""
        return dict(self._read(self._path(name), stale))

    def instances(self, *, stale: bool = False) -> list[str]:
        """Return the names of the tenant's instances, in order."""
        names: list[str] = []
        after = ""
        while True:
            page = self._read(self._instances, stale, after=after)
            names += [instance["name"] for instance in page["instances"]]
            if not (after := page.get("next", "")):
                return names

    def watch(self, name: str, *, after: int | None = None,
              changes: bool = False) -> Iterator[Result]:
        """Yield the result of each version, in order and once, across failovers.

        It begins after the given version, or else with the one that is current at
        the first `next`. It ends only with an Error, such as "not_found" once
        the instance is deleted. With `changes`, each result lists the flows that
        differ from the version before, or all of them if it has `reset`.
        """
        return follow(self._transport, self._path(name) + "/watch", after, changes)

    def _create(self, name: str, key: str | None, problem: Problem) -> Result:
        send = partial(self._write, "PUT", self._path(name), key)
        return as_result(_in_either_form(send, partial(problem_body, problem)))

    def _fields_of(self, name: str) -> dict[str, Any]:
        """A sketch is slow, so it is read again only if the name is now another instance."""
        known = self._fields.get(name)
        if not known or known[0] != self._transport.identified(self._path(name) + "/cost")[0]:
            identity, sketch = self._transport.identified(self._path(name) + "/sketch")
            known = self._fields[name] = identity, {k: sketch.get(k) for k in ("metric", "columns")}
        return known[1]

    def _path(self, name: str) -> str:
        return f"{self._instances}/{_segment(name)}"

    def _read(self, path: str, stale: bool, slow: bool = False, **query: Any) -> Any:
        if stale:
            query["consistency"] = "stale"
        return self._transport.call("GET", _with_query(path, query), {}, slow=slow)

    def _write(self, method: str, path: str, key: str | None, body: Body | None) -> Any:
        key = secrets.token_hex(16) if key is None else header_value("key", key)
        headers = {"Idempotency-Key": key, **({"Content-Type": body.media_type} if body else {})}
        return self._transport.call(
            method, path, headers, body.parts if body else (), slow=method == "PUT")


def _in_either_form(send: Callable[[Body], Any], build: Callable[[bool], Body]) -> Any:
    """Send a body with lists of costs, or without if the cluster is too old for them."""
    body = build(True)
    try:
        return send(body)
    except Error as error:
        older = error.code == "refused" or "format version 2" in error.detail
        if not older or not body.has_lists:
            raise
    return send(build(False))


def _with_query(path: str, query: dict[str, Any]) -> str:
    return f"{path}?{urlencode(query)}" if query else path


def _segment(name: str) -> str:
    """Keep a name inside one path segment, even "." and ".."."""
    if not name:
        raise ValueError("the name of an instance or a tenant cannot be empty")
    return quote(name, safe="").replace(".", "%2E")
