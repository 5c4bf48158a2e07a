"""Problems and batches as the bodies of HTTP requests."""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import Floats
from ._batch import Prepared
from ._frame import as_json, matrix_frame
from ._problem import Points, Problem


class Body(NamedTuple):
    media_type: str
    parts: list[bytes]


def json_body(document: dict[str, Any]) -> Body:
    return Body("application/json", [as_json(document)])


def _binary(document: dict[str, Any], matrix: Floats) -> Body:
    return Body("application/vnd.otnode.arrays", matrix_frame(document, matrix))


def _points(points: Points) -> list[dict[str, Any]]:
    points.check_unique()
    listed: list[dict[str, Any]] = [{"id": id} for id in points.names()]
    for field, values in ("weight", points.weights), ("penalty", points.penalties):
        for point, value in zip(listed, [] if values is None else values.tolist()):
            point[field] = value
    return listed


def problem_body(problem: Problem) -> Body:
    sources, targets = map(_points, problem.sides)
    document = {**problem.fields, "sources": sources, "targets": targets}
    if problem.matrix is not None:
        return _binary(document, problem.matrix)
    assert problem.pairs is not None
    document["pairs"] = [{"source": sources[i]["id"], "target": targets[j]["id"], "cost": cost}
                         for i, j, cost in zip(*(part.tolist() for part in problem.pairs))]
    return json_body(document)


def batch_body(batch: Prepared) -> Body:
    updates = list(batch.document["updates"])
    # The binary form has a row for every update that could take a position.
    rows = sum(u["op"] in ("move", "insert", "upsert") and "costs" not in u for u in updates)
    if rows == len(batch.placed):
        return _binary(batch.document, batch.positions)
    if not np.isfinite(batch.positions).all():
        raise ValueError("positions holds a number that is not finite")
    for k, position in zip(batch.placed, batch.positions.tolist()):
        updates[k] = {**updates[k], "position": position}
    return json_body({**batch.document, "updates": updates})
