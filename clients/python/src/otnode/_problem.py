"""A problem, checked and held as arrays, for a server or for the local engine."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import index
from typing import Any, Literal

import numpy as np

from ._arrays import (
    Floats, IDs, Pairs, Table, allowed, floats, id_list, is_pandas, is_sparse, number, one_id,
    per_point, repeated, sparse_pairs, stack, table)
from ._geometry import Geometry

Metric = Literal["sqeuclidean", "euclidean", "manhattan", "cosine", "haversine", "matrix"]
Mass = Literal["normalize", "balanced", "partial", "maximal", "penalized"]
# By side, "sources" or "targets": its limit on "points", on "seconds" or on both.
Retain = Mapping[str, Mapping[str, float]]
# Tuples of a source, a target and a number, or dicts or a DataFrame of those.
Triples = Iterable[Any]
# A list of tags for all points, or a list for each.
Tags = Iterable[str] | Iterable[Iterable[str]]

_LONGITUDES = ("lon", "lng", "long", "longitude")
_LATITUDES = ("lat", "latitude")


@dataclass
class Points:
    """One side. None stands for the default: row numbers, weights of 1, the problem's penalty."""

    side: str
    count: int = 0
    ids: list[str] | None = None
    weights: Floats | None = None
    penalties: Floats | None = None
    tags: list[list[str]] | None = None
    requires: list[list[str]] | None = None
    lifetimes: list[float] | None = None

    def names(self) -> list[str]:
        return [str(row) for row in range(self.count)] if self.ids is None else self.ids

    def check_unique(self) -> None:
        if (twice := repeated(self.ids or ())) is not None:
            raise ValueError(f"two {self.side}s have the ID {twice!r}; give {self.side}_ids, "
                             "or reset the DataFrame's index")

    def rows(self, name: str, ids: list[str]) -> list[int]:
        self.check_unique()
        row = {id: i for i, id in enumerate(self.names())}
        try:
            return [row[id] for id in ids]
        except KeyError as missing:
            raise ValueError(f"{name} names the {self.side} {missing}, and there is none") from None


class Problem:
    """Takes the arguments that `otnode.solve` describes.

    Exactly one of `matrix` and `pairs` is set. `matrix` has the costs, or else the
    positions of the sources and then of the targets. `geometry` then has views of those.
    `fields` has the rest, as JSON.
    """

    def __init__(
        self, sources: Any = None, targets: Any = None, source_weights: Any = None,
        target_weights: Any = None, *, costs: Any = None, pairs: Any = None,
        source_ids: IDs | None = None, target_ids: IDs | None = None, metric: str | None = None,
        mass: str = "normalize", seed: int = 0, source_penalties: Any = None,
        target_penalties: Any = None, adjustments: Any = None,
        columns: Iterable[str] | None = None, holds: Any = None, **settings: Any,
    ) -> None:
        of_points = {f"{side}_{name}": settings.pop(f"{side}_{name}", None)
                     for side in ("source", "target") for name in ("tags", "requires", "lifetimes")}
        self.sides = Points("source"), Points("target")
        self.matrix: Floats | None = None
        self.pairs: Pairs | None = None
        self.geometry: Geometry | None = None
        self.fields: dict[str, Any] = {"metric": "matrix", "mass": mass, "seed": index(seed)}
        self.fields.update({k: v for k, v in read_settings(settings).items() if v is not None})
        if columns is not None:
            self.fields["columns"] = id_list("columns", columns)
        for points, ids in zip(self.sides, (source_ids, target_ids)):
            points.ids = None if ids is None else id_list(f"{points.side}_ids", ids)

        given = [x is not None for x in (sources, targets, costs, pairs)]
        if given == [True, True, False, False] and metric != "matrix":
            self._read_positions(sources, targets, metric or "sqeuclidean")
        elif given == [False, False, True, False] and metric in (None, "matrix"):
            self._read_costs(costs)
        elif given == [False, False, False, True] and metric in (None, "matrix"):
            self._read_pairs(pairs, [(source_weights, source_penalties),
                                     (target_weights, target_penalties)])
        else:
            raise ValueError("give sources and targets with a metric, or else costs alone, "
                             "or pairs alone")

        for points, weights, penalties in zip(self.sides, (source_weights, target_weights),
                                              (source_penalties, target_penalties)):
            side, count = points.side, points.count
            points.weights = per_point(f"{side}_weights", weights, count, points.ids)
            points.penalties = per_point(f"{side}_penalties", penalties, count, points.ids)
            points.tags = tag_lists(f"{side}_tags", of_points[f"{side}_tags"], count)
            points.requires = tag_lists(f"{side}_requires", of_points[f"{side}_requires"], count)
            seconds = per_point(f"{side}_lifetimes", of_points[f"{side}_lifetimes"], count,
                                points.ids)
            points.lifetimes = None if seconds is None else seconds.tolist()
        if holds is not None:
            self.fields["holds"] = [held_pair(**one) if isinstance(one, Mapping)
                                    else held_pair(*one) for one in holds]
        if adjustments is not None:
            self.fields["adjustments"] = [
                {"source": source, "target": target, "by": cost_or_none("by", by)}
                for source, target, by in zip(*_triples("adjustments", adjustments, "by"))]

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Problem":
        """Take the `locals()` of a public call, which spells the arguments out for their types."""
        return cls(**{name: value for name, value in arguments.items()
                      if name not in ("self", "name", "key")})

    def _size(self, side: int, count: int, labels: list[str] | None) -> None:
        points = self.sides[side]
        points.count = count
        if points.ids is None:
            points.ids = labels
        elif len(points.ids) != count:
            raise ValueError(f"{points.side}_ids has {len(points.ids)} IDs for {count} points")

    def _read_positions(self, sources: Any, targets: Any, metric: str) -> None:
        tables = table("sources", sources), table("targets", targets)
        columns = column_order({**self.fields, "metric": metric}, tables)
        for side, one in enumerate(tables):
            self._size(side, len(one.values), one.ids)
        self.matrix = stack([tables[0].in_order("sources", columns),
                             tables[1].in_order("targets", columns)])
        count = self.sides[0].count
        self.geometry = Geometry(metric, self.matrix[:count], self.matrix[count:],
                                 tuple(one.layout(columns) for one in tables))
        self.fields["metric"] = metric
        if columns:
            self.fields["columns"] = columns

    def _read_costs(self, costs: Any) -> None:
        rows = columns = None
        if is_sparse(costs):
            self.pairs, shape = sparse_pairs("costs", costs), costs.shape
        else:
            costs = costs if is_pandas(costs) else floats("costs", costs)
            if costs.ndim != 2 and costs.shape != (0,):
                raise ValueError(f"costs has shape {costs.shape}, and must have a row per source "
                                 "and a column per target")
            self.matrix, rows, columns, _ = table("costs", costs)
            shape = self.matrix.shape
        self._size(0, shape[0], rows)
        self._size(1, shape[1], columns)

    def _read_pairs(self, pairs: Any, per_side: list[tuple[Any, Any]]) -> None:
        *ends, costs = _triples("pairs", pairs, "cost")
        for points, ids, numbers in zip(self.sides, ends, per_side):
            if points.ids is None:
                points.ids = _points_of_pairs(ids, numbers)
            points.count = len(points.ids)
        i, j = (np.array(p.rows("pairs", ids), dtype=np.intp) for p, ids in zip(self.sides, ends))
        self.pairs = allowed(Pairs(i, j, floats("the costs of pairs", costs)), "pairs")

    def number_rows(self) -> list[list[str] | None]:
        """Name the points by row, and return the IDs that they had, which may repeat."""
        for name in "adjustments", "holds":
            pairs = self.fields.get(name, ())
            for points in self.sides if pairs else ():
                rows = points.rows(name, [one[points.side] for one in pairs])
                for one, row in zip(pairs, rows):
                    one[points.side] = str(row)
        labels = [points.ids for points in self.sides]
        for points in self.sides:
            points.ids = None
        return labels


def column_order(problem: Mapping[str, Any], tables: Iterable[Table]) -> list[str] | None:
    """Return a problem's columns, or else those of the first table with names, latitude first."""
    if known := problem.get("columns"):
        return list(known)
    columns = next((one.columns for one in tables if one.columns), None)
    if problem["metric"] == "haversine" and columns:
        first, last = axis_of(columns[0]), axis_of(columns[-1])
        if first != last and (first == "longitude" or last == "latitude"):
            return columns[::-1]
    return columns


def axis_of(column: str) -> str | None:
    """Return "latitude" or "longitude" if a word of a name says so, as in `pickupLon`."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column)}
    if words.isdisjoint(_LATITUDES) == words.isdisjoint(_LONGITUDES):
        return None
    return "longitude" if words.isdisjoint(_LATITUDES) else "latitude"


def _points_of_pairs(mentioned: list[str], per_point_values: Iterable[Any]) -> list[str]:
    """Return one side's IDs. Its weights or penalties may have points that are in no pair."""
    ids = dict.fromkeys(mentioned)
    for values in per_point_values:
        if is_pandas(values):
            labels = [str(label) for label in values.index]
        else:
            labels = [str(row) for row in range(len(values) if np.ndim(values) else 0)]
        if ids.keys() <= set(labels):
            ids.update(dict.fromkeys(labels))
    # Numbers stand for rows, of the weights and of the plan.
    return sorted(ids, key=int) if all(id.isdecimal() for id in ids) else list(ids)


def read_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Check the fields that `configure` can change. None clears one."""
    checked: dict[str, Any] = {}
    for name, value in settings.items():
        if name not in ("max_cost", "penalty", "ship", "switch_cost", "threshold", "retain"):
            raise TypeError(f"there is no argument or setting named {name!r}")
        if value is None:
            checked[name] = None
        elif name != "retain":
            checked[name] = number(name, value)
        elif isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values()):
            checked[name] = {
                side: {k: index(v) if k == "points" else number(k, v) for k, v in rule.items()}
                for side, rule in value.items()}
        else:
            raise TypeError(f'retain is {value!r}; write it as {{"targets": {{"points": 5000}}}}')
    return checked


def tag_lists(name: str, tags: Any, count: int) -> list[list[str]] | None:
    """Return a list of tags for each point. A single list of strings stands for all."""
    if tags is None:
        return None
    if isinstance(tags, str):
        raise TypeError(f"{name} must be a list of tags; write [{tags!r}]")
    given = list(tags)
    if all(isinstance(tag, str) for tag in given):
        return [given] * count
    if any(isinstance(one, str) or not isinstance(one, Iterable) for one in given):
        raise TypeError(f"{name} must be a list of strings, or such a list for each point")
    if len(given) != count:
        raise ValueError(f"{name} has {len(given)} lists for {count} points")
    return [list(one) for one in given]


def set_each(objects: list[dict[str, Any]], **fields: Floats | list[Any] | None) -> None:
    """Give each object its own value of every field that is not None."""
    for field, values in fields.items():
        listed = values.tolist() if isinstance(values, np.ndarray) else values
        for one, value in zip(objects, listed or ()):
            one[field] = value


def held_pair(source: str | int, target: str | int, seconds: float | None = None) -> dict[str, Any]:
    limit = {} if seconds is None else {"seconds": number("seconds", seconds)}
    return {"source": one_id("source", source), "target": one_id("target", target), **limit}


def cost_or_none(name: str, cost: Any) -> float | None:
    """None and infinity both forbid a pair."""
    if cost is None or cost == np.inf:
        return None
    if not np.isfinite(cost):
        raise ValueError(f"{name} is {cost}; give a number, or None to forbid the pair")
    return float(cost)


def _triples(name: str, rows: Any, last: str) -> tuple[list[str], list[str], list[Any]]:
    """Read tuples, dicts or a DataFrame of a source, a target and a number."""
    keys = ["source", "target", last]
    if is_pandas(rows):
        if not set(keys) <= set(rows.columns):
            raise ValueError(f"{name} must have the columns {keys}")
        rows = rows[keys].itertuples(index=False)
    try:
        rows = [[row[key] for key in keys] if isinstance(row, Mapping) else row for row in rows]
    except KeyError as missing:
        raise ValueError(f"one of {name} lacks {missing}; give each the keys {keys}") from None
    if any(len(row) != 3 for row in rows):
        raise ValueError(f"each of {name} must be (source, target, {last})")
    return ([one_id(name, row[0]) for row in rows], [one_id(name, row[1]) for row in rows],
            [np.inf if row[2] is None else row[2] for row in rows])
