"""The exact Wasserstein loss for PyTorch. `import otnode` alone does not import this.

    loss = otnode.torch.wasserstein(model(noise), data)
    loss.backward()
"""
# The types of PyTorch are not read, since it is optional.
# mypy: disable-error-code="import,misc"

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ._arrays import floats, is_sparse, is_tensor
from ._local import solve_many
from ._problem import Metric

__all__ = ["wasserstein"]


class _Cost(torch.autograd.Function):
    """A cost, or a stack of them, whose gradient for each input is already known."""

    @staticmethod
    def forward(context: Any, cost: Any, gradients: Sequence[Any], *inputs: Any) -> Any:
        context.pairs = [(gradient, one.shape, one.dtype, one.device)
                         for gradient, one in zip(gradients, inputs)]
        return cost.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, outer: Any) -> Any:
        results = []
        for gradient, shape, dtype, device in context.pairs:
            inner = torch.as_tensor(gradient, dtype=dtype, device=device)
            factor = outer.to(inner).reshape(outer.shape + (1,) * (inner.ndim - outer.ndim))
            # An input that the problems of a stack share gets the sum of their gradients.
            results.append((factor * inner).sum_to_size(shape))
        return (None, None, *results)


def _like(values: Any, inputs: Sequence[Any]) -> torch.Tensor:
    """Return a tensor of the type and device of the first input that is one, of floats."""
    for one in inputs:
        if is_tensor(one) and one.is_floating_point():
            return torch.as_tensor(values, dtype=one.dtype, device=one.device)
    return torch.as_tensor(values, dtype=torch.float64)


def _needs_gradient(values: Any) -> bool:
    return is_tensor(values) and values.requires_grad and values.numel() > 0


def _differentiable(cost: Any, inputs: Sequence[Any], gradients: Sequence[Any]) -> torch.Tensor:
    wanted = [k for k, one in enumerate(inputs) if _needs_gradient(one)]
    return _Cost.apply(_like(cost, inputs), [gradients[k] for k in wanted],
                       *(inputs[k] for k in wanted))


def wasserstein(X: Any, Y: Any, a: Any = None, b: Any = None,
                metric: Metric = "sqeuclidean") -> torch.Tensor:
    """Return the cost of the optimal plan from the rows of `X` to those of `Y`.

    It is differentiable in `X`, `Y`, `a` and `b`. Each side's weights are scaled to a total of
    1, and are equal by default. No root is taken, so the default metric gives the square of W2.

    `X` of shape (B, n, d) and `Y` of shape (B, m, d) give B costs. `a` is then of shape (n,) or
    (B, n), and `b` likewise. The solve runs on the processor, in 64 bits.
    """
    x, y = floats("X", X), floats("Y", Y)
    stacked = x.ndim == 3
    if stacked and (y.ndim != 3 or len(y) != len(x) or not len(x)):
        raise ValueError(f"X has shape {x.shape} and Y {y.shape}; "
                         "a stack needs as many of each, and at least one")
    clouds = (x, y) if stacked else (x[None], y[None])
    weights = [_per_problem(name, given, side)
               for name, given, side in zip("ab", (a, b), clouds)]
    solutions = solve_many(zip(*clouds, *weights), metric=metric)

    costs = np.array([solution.cost for solution in solutions])
    gradients: list[Any] = [None] * 4
    if _needs_gradient(X) or _needs_gradient(Y):
        slopes = zip(*(solution.gradient() for solution in solutions))
        gradients[:2] = (np.reshape(side, given.shape) for side, given in zip(slopes, (x, y)))
    for k, given, name in (0, a, "u"), (1, b, "v"):
        if _needs_gradient(given):
            potentials = np.array([getattr(solution, name) for solution in solutions])
            gradient = _through_scaling(potentials, weights[k])
            gradients[2 + k] = gradient if stacked else gradient[0]
    return _differentiable(costs if stacked else costs[0], (X, Y, a, b), gradients)


def _per_problem(name: str, given: Any, clouds: Any) -> Any:
    """Return a row of weights, or else None, for each cloud."""
    weights = None if given is None else floats(name, given)
    if weights is None or weights.shape == (0,):
        return [None] * len(clouds)
    if weights.shape not in (clouds.shape[1:2], clouds.shape[:2]):
        raise ValueError(f"{name} has shape {weights.shape}, and must have a weight for each point")
    return np.broadcast_to(weights.astype(np.float64), clouds.shape[:2])


def _through_scaling(potentials: Any, weights: Any) -> Any:
    """The potentials are the gradient for the scaled weights. Return that for those given."""
    total = weights.sum(axis=1, keepdims=True)
    return (potentials - (potentials * weights).sum(axis=1, keepdims=True) / total) / total


def _log_of_tensors(log: dict[str, Any], a: Any, b: Any, M: Any) -> dict[str, Any]:
    """Turn what `emd` has found into tensors, with the gradients that POT gives."""
    u, v = (log[name] - log[name].mean(axis=-1, keepdims=True) for name in "uv")
    inputs = a, b, M
    tensors = {name: _like(log[name], inputs) for name in "uv"}
    plan = log["G"]
    if is_sparse(plan):
        places = np.array([plan.row, plan.col], np.int64)
        tensors["G"] = torch.sparse_coo_tensor(places, _like(plan.data, inputs), plan.shape)
    else:
        tensors["G"] = _like(plan, inputs)
    if is_tensor(M) and M.is_sparse:
        # The gradient goes through the stored costs, which are a dense list.
        stored = M.coalesce()
        rows, columns = stored.indices().cpu().numpy()
        inputs, plan = (a, b, stored.values()), plan.tocsr()[rows, columns].ravel()
    return {**log, **tensors, "cost": _differentiable(log["cost"], inputs, (u, v, plan))}


def _as_scipy(M: torch.Tensor) -> Any:
    from scipy.sparse import coo_array  # slow to import, and often not needed

    stored = M.detach().cpu().coalesce()
    return coo_array((floats("M", stored.values()), stored.indices().numpy()), tuple(M.shape))
