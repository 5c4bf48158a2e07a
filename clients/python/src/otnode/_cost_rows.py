"""The costs that some updates give, held as arrays."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, IDs, floats, id_list, is_pandas, is_sparse, table


class CostRows(NamedTuple):
    """Each row has the next `lengths[k]` of `costs`, with the partners at those `places`.

    `places` is None if every row has all the partners, in order.
    """

    partners: list[str]
    lengths: NDArray[np.integer[Any]]
    places: NDArray[np.integer[Any]] | None
    costs: Floats

    def listed_places(self) -> NDArray[np.integer[Any]]:
        if self.places is None:
            return np.tile(np.arange(len(self.partners)), len(self.lengths))
        return self.places

    def mappings(self) -> Iterator[dict[str, float | None]]:
        """Yield the rows as JSON holds them."""
        entries = ((self.partners[place], None if cost == np.inf else cost)
                   for place, cost in zip(self.listed_places().tolist(), self.costs.tolist()))
        return (dict(islice(entries, length)) for length in self.lengths.tolist())


def cost_rows(costs: Any, partners: IDs | None) -> CostRows:
    """Read the forms that `Batch` describes. The result shares no memory with them."""
    if is_sparse(costs):
        matrix = costs.tocsr(copy=True)
        matrix.sum_duplicates()
        rows = CostRows(_columns(partners, matrix.shape[1]), np.diff(matrix.indptr),
                        matrix.indices, floats("costs", matrix.data))
    elif is_pandas(costs) or not all(hasattr(row, "items") for row in costs):
        values, _, columns, _ = table("costs", costs)
        count, width = values.shape
        rows = CostRows(_columns(columns if partners is None else partners, width),
                        np.full(count, width), None, values.flatten())
    elif partners is not None:
        raise ValueError("partners names the columns of a matrix, and costs has its own IDs")
    else:
        rows = _of_mappings([row if type(row) is dict else dict(row.items()) for row in costs])
    if (bad := ~(rows.costs > -np.inf)).any():
        k = bad.argmax()
        partner = rows.partners[rows.listed_places()[k]]
        raise ValueError(f"the cost of {partner!r} is {rows.costs[k]}; "
                         "give a number, or None to forbid the pair")
    return rows


def _columns(partners: IDs | None, width: int) -> list[str]:
    ids = list(map(str, range(width))) if partners is None else id_list("partners", partners)
    if len(ids) != width:
        raise ValueError(f"partners has {len(ids)} IDs for {width} columns of costs")
    return ids


def _of_mappings(rows: list[dict[Any, Any]]) -> CostRows:
    keys = list(chain.from_iterable(rows))
    place = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    costs = [np.inf if cost is None else cost for row in rows for cost in row.values()]
    return CostRows(id_list("costs", list(place)), np.array(list(map(len, rows)), np.int32),
                    np.fromiter(map(place.__getitem__, keys), np.int32, len(keys)),
                    floats("costs", costs))


def join(parts: list[CostRows]) -> CostRows:
    """Return the rows of several, with only the partners that they use."""
    lengths = np.concatenate([part.lengths for part in parts]).astype(np.int32)
    costs = np.concatenate([part.costs for part in parts]) if parts[1:] else parts[0].costs
    if all(part.places is None and part.partners == parts[0].partners for part in parts):
        return CostRows(parts[0].partners, lengths, None, costs)
    place: dict[str, int] = {}
    places = []
    for part in parts:
        own = part.listed_places()
        used = np.flatnonzero(np.bincount(own))
        renamed = np.zeros(len(part.partners), np.int32)
        renamed[used] = [place.setdefault(part.partners[k], len(place)) for k in used.tolist()]
        places.append(renamed[own])
    return CostRows(list(place), lengths, np.concatenate(places), costs)
