"""Problems and batches as the bodies of HTTP requests."""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import Floats
from ._batch import Prepared
from ._frame import arrays_frame, as_json, matrix_frame
from ._problem import Points, Problem, set_each

# Fewer costs than this are as quick in JSON.
_MANY = 256


class Body(NamedTuple):
    media_type: str
    parts: list[bytes]
    has_lists: bool = False


def json_body(document: dict[str, Any]) -> Body:
    return Body("application/json", [as_json(document)])


def _binary(document: dict[str, Any], matrix: Floats) -> Body:
    return Body("application/vnd.otnode.arrays", matrix_frame(document, matrix))


def _with_lists(document: dict[str, Any], arrays: dict[str, Any]) -> Body:
    return Body("application/vnd.otnode.arrays", [b"".join(arrays_frame(document, arrays))], True)


def _points(points: Points) -> list[dict[str, Any]]:
    points.check_unique()
    listed: list[dict[str, Any]] = [{"id": id} for id in points.names()]
    set_each(listed, weight=points.weights, penalty=points.penalties, tags=points.tags,
             requires=points.requires, lifetime=points.lifetimes)
    return listed


def problem_body(problem: Problem, lists: bool) -> Body:
    """With `lists`, any pairs go as arrays, which older servers do not read."""
    sources, targets = map(_points, problem.sides)
    document = {**problem.fields, "sources": sources, "targets": targets}
    if problem.matrix is not None:
        return _binary(document, problem.matrix)
    assert problem.pairs is not None
    if lists:
        return _with_lists(document, problem.pairs.as_arrays())
    document["pairs"] = [{"source": sources[i]["id"], "target": targets[j]["id"], "cost": cost}
                         for i, j, cost in zip(*(part.tolist() for part in problem.pairs))]
    return json_body(document)


def batch_body(batch: Prepared, lists: bool) -> Body:
    """With `lists`, many costs go as arrays, which older servers do not read."""
    if lists and not batch.placed and sum(len(rows.costs) for _, rows in batch.costs) >= _MANY:
        return _with_lists(*batch.with_rows())
    document = batch.with_costs()
    updates = list(document["updates"])
    # The binary form has a row for every update that could take a position.
    rows = sum(u["op"] in ("move", "insert", "upsert") and "costs" not in u for u in updates)
    if rows == len(batch.placed):
        return _binary(document, batch.positions)
    if not np.isfinite(batch.positions).all():
        raise ValueError("positions holds a number that is not finite")
    for k, position in zip(batch.placed, batch.positions.tolist()):
        updates[k] = {**updates[k], "position": position}
    return json_body({**document, "updates": updates})
