"""A problem, from arrays."""

from operator import index
from typing import Any

from numpy.typing import ArrayLike

from ._arrays import IDs, encode, id_list, matrix, weight_list


def encode_problem(
    sources: ArrayLike | None, targets: ArrayLike | None, costs: ArrayLike | None,
    weights: tuple[ArrayLike | None, ArrayLike | None], ids: tuple[IDs | None, IDs | None],
    metric: str | None, mass: str, seed: int,
) -> list[bytes]:
    if costs is not None and sources is None and targets is None and metric in (None, "matrix"):
        blocks, metric = [matrix("costs", costs)], "matrix"
        counts = list(blocks[0].shape)
    elif costs is None and sources is not None and targets is not None and metric != "matrix":
        blocks = [matrix("sources", sources), matrix("targets", targets)]
        counts = [len(block) for block in blocks]
    else:
        raise ValueError("give sources and targets with a metric, or else costs alone")
    return encode({
        "metric": metric or "sqeuclidean", "mass": mass, "seed": index(seed),
        "sources": _points("source", counts[0], weights[0], ids[0]),
        "targets": _points("target", counts[1], weights[1], ids[1]),
    }, blocks)


def _points(side: str, count: int, weights: ArrayLike | None,
            ids: IDs | None) -> list[dict[str, Any]]:
    names = id_list(f"{side}_ids", range(count) if ids is None else ids)
    if len(names) != count:
        raise ValueError(f"{side}_ids has {len(names)} IDs for {count} points")
    masses = weight_list(f"{side}_weights", 1 if weights is None else weights, count)
    return [{"id": id, "weight": weight} for id, weight in zip(names, masses)]
