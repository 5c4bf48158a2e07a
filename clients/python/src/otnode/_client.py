"""The calls of the HTTP API."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np
from numpy.typing import ArrayLike

from ._answers import (
    Error, Plan, Potentials, Result, Solution, as_plan, as_potentials, as_result)
from ._arrays import MEDIA_TYPE, IDs, one_id
from ._batch import Batch
from ._problem import encode_problem
from ._transport import Transport, header_value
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

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close idle connections."""
        self._transport.close()

    def solve(self, sources: ArrayLike | None = None, targets: ArrayLike | None = None,
              source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
              costs: ArrayLike | None = None, metric: str | None = None, mass: str = "normalize",
              seed: int = 0) -> Solution:
        """Solve once, in an instance that is deleted afterwards. Arguments are as for `create`.

        A problem with no optimum raises an Error whose code is "empty" or "infeasible".
        """
        name = "solve-" + secrets.token_hex(12)
        body = encode_problem(sources, targets, costs, (source_weights, target_weights),
                              (None, None), metric, mass, seed)
        created = True
        try:
            try:
                status = self._write("PUT", self._path(name), None, body)["status"]
            except Error as error:
                created = error.code == "outcome_unknown"
                raise
            plan, potentials = self.plan(name), self.potentials(name)
        finally:
            # A failure here must not hide the answer, or an earlier failure.
            with suppress(Error):
                if created:
                    self.delete(name)
        if plan.cost is None:
            raise Error(status, "a side has no mass" if status == "empty"
                        else "the forbidden pairs leave no plan")
        u, v = (np.array([side[str(row)] for row in range(len(side))])
                for side in (potentials.sources, potentials.targets))
        return Solution(plan.cost, plan.to_sparse(range(len(u)), range(len(v))), u, v)

    def create(self, name: str, sources: ArrayLike | None = None, targets: ArrayLike | None = None,
               source_weights: ArrayLike | None = None, target_weights: ArrayLike | None = None, *,
               costs: ArrayLike | None = None, source_ids: IDs | None = None,
               target_ids: IDs | None = None, metric: str | None = None, mass: str = "normalize",
               seed: int = 0, key: str | None = None) -> Result:
        """Make an instance and return its first solve.

        Give `sources` and `targets`, each with a row per point, or else `costs`,
        with a row per source and infinity for a forbidden pair. Weights default
        to 1, IDs to the row numbers, and `metric` to "sqeuclidean".
        """
        body = encode_problem(sources, targets, costs, (source_weights, target_weights),
                              (source_ids, target_ids), metric, mass, seed)
        return as_result(self._write("PUT", self._path(name), key, body))

    def update(self, name: str, batch: Batch, *, if_version: int | None = None,
               key: str | None = None) -> Result:
        """Apply a batch, and return the new optimum."""
        body = batch._encode(if_version)
        return as_result(self._write("POST", self._path(name) + "/updates", key, body))

    def delete(self, name: str, *, key: str | None = None) -> None:
        """Remove an instance."""
        self._write("DELETE", self._path(name), key, [])

    def cost(self, name: str, *, stale: bool = False) -> Result:
        """Return the result of the latest version."""
        return as_result(self._read(self._path(name) + "/cost", stale))

    def plan(self, name: str, *, source: str | int | None = None, target: str | int | None = None,
             stale: bool = False) -> Plan:
        """Return all flows, or those of one source or target."""
        point = {side: one_id(side, id) for side, id in (("source", source), ("target", target))
                 if id is not None}
        return as_plan(self._read(self._path(name) + "/plan", stale, **point))

    def potentials(self, name: str, *, stale: bool = False) -> Potentials:
        """Return the dual solution."""
        return as_potentials(self._read(self._path(name) + "/potentials", stale))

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

    def watch(self, name: str, *, after: int | None = None) -> Iterator[Result]:
        """Yield the result of each version, in order and once, across failovers.

        It begins after the given version, or else with the one that is current at
        the first `next`. It ends only with an Error, such as "not_found" once
        the instance is deleted.
        """
        return follow(self._transport, self._path(name) + "/watch", after)

    def _path(self, name: str) -> str:
        return f"{self._instances}/{_segment(name)}"

    def _read(self, path: str, stale: bool, **query: str) -> Any:
        if stale:
            query["consistency"] = "stale"
        return self._transport.call("GET", f"{path}?{urlencode(query)}" if query else path, {})

    def _write(self, method: str, path: str, key: str | None, body: list[bytes]) -> Any:
        key = secrets.token_hex(16) if key is None else header_value("key", key)
        headers = {"Idempotency-Key": key, **({"Content-Type": MEDIA_TYPE} if body else {})}
        return self._transport.call(method, path, headers, body)


def _segment(name: str) -> str:
    """Keep a name inside one path segment, even "." and ".."."""
    if not name:
        raise ValueError("the name of an instance or a tenant cannot be empty")
    return quote(name, safe="").replace(".", "%2E")
