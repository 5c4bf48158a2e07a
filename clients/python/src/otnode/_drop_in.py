"""POT's and SciPy's calls, with their arguments and results. Each also takes a stack."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._answers import Error
from ._arrays import Floats, floats, is_pandas, is_sparse, is_tensor
from ._engine import Arrays
from ._problem import Problem
from ._stack import Labels, Stack, sparse_plan, stack_of_one

# POT lets two totals differ by this much. The engine's own limit is a share of them.
_POT_IMBALANCE = 1.5e-6
# This power of two brings the largest float within the engine's bound on costs.
_SHRINK = 2.0 ** -328


def _read(name: str, M: Any, a: Any = None, b: Any = None,
          repeats: int | None = None) -> tuple[Stack, list[Labels]]:
    """Return the problems of a matrix or of a stack of them, and any labels of their points.

    `repeats` makes a stack of one dense matrix, which is sent only once.
    """
    if is_sparse(M) or is_pandas(M):
        problem = Problem(None, None, a, b, costs=M)
        return stack_of_one(problem), [problem.number_rows()]
    costs = floats(name, M)
    if costs.shape == (0,):
        costs = costs.reshape(0, 0)
    if costs.ndim not in (2, 3):
        raise ValueError(f"{name} has shape {costs.shape}, and must be a matrix with a row per "
                         "source and a column per target, or a stack of such")
    *depth, n, m = costs.shape
    if repeats is not None:
        depth = [repeats]
    arrays = {"costs": costs, "source_weights": _weights("a", a, depth, n),
              "target_weights": _weights("b", b, depth, m)}
    shapes = np.empty((depth[0] if depth else 1, 3), np.int32)
    shapes[:] = n, m, 0
    return Stack({"metric": "matrix"}, shapes, arrays, single=not depth), []


def _size(stack: Stack) -> tuple[int, int]:
    """Return the rows and columns of each matrix, even in a stack of none."""
    n, m = stack.shapes[0, :2] if stack.single else stack.arrays["costs"].shape[-2:]
    return int(n), int(m)


def _weights(name: str, values: Any, depth: list[int], count: int) -> Floats | None:
    weights = None if values is None else floats(name, values)
    if weights is None or weights.shape == (0,):
        return None
    if weights.shape not in ((), (count,), (*depth, count)):
        stacked = f" in each of {depth[0]} problems" if depth else ""
        raise ValueError(f"{name} has shape {weights.shape} for {count} points{stacked}")
    if not np.isfinite(weights).all():
        raise ValueError(f"{name} holds a weight that is not a finite number")
    return weights if weights.ndim else np.full(count, weights)


def _balance(stack: Stack, check_marginals: bool) -> None:
    """Give the problems POT's reading of their weights."""
    given = [stack.arrays[f"{side}_weights"] for side in ("source", "target")]
    # POT's uniform weights add up to 1, which is what the default mass mode gives.
    if given[0] is None and given[1] is None:
        return
    a, b = (np.ones(count) / count if weights is None else weights.astype(np.float64, copy=False)
            for weights, count in zip(given, _size(stack)))
    total, other = a.sum(axis=-1, keepdims=True), b.sum(axis=-1, keepdims=True)
    gap = abs(total - other)
    # Within half of its limit, the engine scales `b` itself, and does so exactly.
    unequal = gap > 5e-7 * total
    if unequal.any():
        allowed = (other > 0) & ((gap < _POT_IMBALANCE) | (not check_marginals))
        b = b * np.divide(total, other, out=np.ones(gap.shape), where=unequal & allowed)
    stack.fields["mass"] = "balanced"
    stack.arrays.update(source_weights=a, target_weights=b)


def _plans(stack: Stack, found: Arrays) -> Any:
    n, m = _size(stack)
    if "pair_costs" in stack.arrays:
        return sparse_plan(found, (n, m))
    plans = np.zeros((len(stack.shapes), n, m))
    problems = np.repeat(np.arange(len(plans)), found["flows"].astype(np.intp))
    plans[problems, found["rows"].astype(np.intp), found["columns"].astype(np.intp)] = found["mass"]
    return plans[0] if stack.single else plans


def _potentials(stack: Stack, found: Arrays, center_dual: bool) -> dict[str, Any]:
    u, v = (found[name].reshape(len(stack.shapes), count)
            for name, count in zip("uv", _size(stack)))
    if center_dual:
        # Both sides then account for half of the cost.
        shift = (_mean(v, stack.arrays["target_weights"])
                 - _mean(u, stack.arrays["source_weights"])) / 2
        u, v = u + shift, v - shift
    return {"u": u[0], "v": v[0]} if stack.single else {"u": u, "v": v}


def _mean(values: Floats, weights: Floats | None) -> Any:
    spread = None if weights is None else np.broadcast_to(weights, values.shape)
    return np.average(values, axis=1, weights=spread)[:, None]


def _transport(a: Any, b: Any, M: Any, *, plan: bool, potentials: bool, center_dual: bool,
               check_marginals: bool, repeats: int | None = None) -> dict[str, Any]:
    """Return all that POT's `log` can hold, less what is not asked for."""
    tensors = any(map(is_tensor, (a, b, M)))
    # The plan and the potentials are the gradients.
    plan, potentials = plan or tensors, potentials or tensors
    if is_tensor(M) and M.is_sparse:
        from .torch import _as_scipy
        costs = _as_scipy(M)
    else:
        costs = M
    stack, labels = _read("M", costs, a, b, repeats)
    _balance(stack, check_marginals)
    found = stack.solve(plan=plan, potentials=potentials, labels=labels)
    cost = float(found["costs"][0]) if stack.single else found["costs"]
    log: dict[str, Any] = {"cost": cost, "warning": None, "result_code": 1}
    if plan:
        log["G"] = _plans(stack, found)
    if potentials:
        log.update(_potentials(stack, found, center_dual))
    if tensors:
        from .torch import _log_of_tensors
        return _log_of_tensors(log, a, b, M)
    if (narrow := _narrow_type(a, b, M)) is not None:
        log.update({name: log[name].astype(narrow) for name in "Guv" if name in log})
    return log


def _narrow_type(a: Any, b: Any, M: Any) -> Any:
    """Return the type of the first array, which POT gives its results, if it is a short float."""
    for given in a, b, M:
        if (isinstance(given, np.ndarray) and given.size) or is_sparse(given):
            return given.dtype if given.dtype.kind == "f" and given.dtype.itemsize < 8 else None
    return None


def emd(a: Any, b: Any, M: Any, numItermax: int = 100000, log: bool = False,
        center_dual: bool = True, numThreads: int | str = 1, check_marginals: bool = True,
        potentials_init: Any = None) -> Any:
    """Return the optimal plan, as `ot.emd` does. It is sparse if `M` is.

    `[]` stands for uniform weights. `M` may be a stack of shape (B, n, m). `a` is then of
    shape (n,) or (B, n), `b` likewise, and each result has one more axis in front.

    The answer is always optimal, so `numItermax` has no effect. Nor have `numThreads`
    and `potentials_init`.
    """
    found = _transport(a, b, M, plan=True, potentials=bool(log), center_dual=center_dual,
                       check_marginals=check_marginals)
    plan = found.pop("G")
    return (plan, found) if log else plan


def emd2(a: Any, b: Any, M: Any, processes: int = 1, numItermax: int = 100000, log: bool = False,
         return_matrix: bool = False, center_dual: bool = True, numThreads: int | str = 1,
         check_marginals: bool = True, potentials_init: Any = None) -> Any:
    """Return the optimal cost, as `ot.emd2` does.

    With one matrix and several columns in `b`, return a list with an entry for each column.
    Given PyTorch tensors, return one that is differentiable in `a`, `b` and `M`.
    Arguments are as for `emd`. `processes` has no effect.
    """
    logged = bool(log or return_matrix)
    if _axes(b) == 2 and _axes(M) == 2:
        columns = b.T if is_tensor(b) else floats("b", b).T
        if isinstance(M, np.ndarray) and _axes(a) < 2 and not logged:
            return list(_transport(a, columns, M, plan=False, potentials=False, center_dual=False,
                                   check_marginals=check_marginals, repeats=len(columns))["cost"])
        return [emd2(a, column, M, log=log, return_matrix=return_matrix, center_dual=center_dual,
                     check_marginals=check_marginals) for column in columns]
    found = _transport(a, b, M, plan=bool(return_matrix), potentials=logged,
                       center_dual=center_dual, check_marginals=check_marginals)
    if not return_matrix:
        found.pop("G", None)
    return [found["cost"], found] if logged else found["cost"]


def _axes(values: Any) -> int:
    return int(values.ndim if hasattr(values, "ndim") else np.ndim(values))


def linear_sum_assignment(cost_matrix: Any,
                          maximize: bool = False) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows, in order, and their columns in a best assignment, as SciPy's does.

    A stack of shape (B, n, m) gives two arrays of shape (B, min(n, m)). A matrix may also be
    sparse; a missing entry is a forbidden pair. As in SciPy, a ValueError reports a NaN, or
    that the smaller side cannot all be assigned.
    """
    if is_pandas(cost_matrix) and cost_matrix.ndim == 2 and not cost_matrix.columns.is_unique:
        cost_matrix = cost_matrix.set_axis(range(cost_matrix.shape[1]), axis=1)
    if maximize:
        held = is_sparse(cost_matrix) or is_pandas(cost_matrix)
        cost_matrix = -1.0 * (cost_matrix if held else floats("cost_matrix", cost_matrix))
    stack, labels = _read("cost_matrix", cost_matrix)
    stack.fields["mass"] = "partial"
    pairs = min(_size(stack))
    shape = (pairs,) if stack.single else (len(stack.shapes), pairs)
    if 0 in shape:
        return np.empty(shape, np.intp), np.empty(shape, np.intp)
    try:
        found = _assign(stack, labels)
    except Error as error:
        if error.code == "infeasible":
            raise ValueError(f"cost matrix is infeasible: {error.detail}") from None
        if error.code == "invalid_number":
            raise ValueError(f"matrix contains invalid numeric entries: {error.detail}") from None
        raise
    rows, columns = (found[name].astype(np.intp).reshape(shape) for name in ("rows", "columns"))
    return rows, columns


def _assign(stack: Stack, labels: list[Labels]) -> Arrays:
    """Costs past the engine's bound are scaled down, which leaves the assignment as it is."""
    try:
        return stack.solve(plan=True, potentials=False, labels=labels)
    except Error as error:
        if error.code != "invalid_number":
            raise
        name = "pair_costs" if "pair_costs" in stack.arrays else "costs"
        costs = stack.arrays[name].astype(np.float64)
        stack.arrays[name] = costs * _SHRINK
        # This fails for NaN, and for a cost so small that scaling would round it.
        if not np.array_equal(stack.arrays[name] / _SHRINK, costs):
            raise
    return stack.solve(plan=True, potentials=False, labels=labels)
