"""Exact Wasserstein distances between discrete distributions."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array, frozen, probabilities, transport_cost
from testbed.model.metric import Flip, Metric

#: The most pairs of atoms in one problem; the solver needs about 50 bytes for each.
MAX_PAIRS = 100_000_000


def wasserstein(
    atoms_a: ArrayLike,
    atoms_b: ArrayLike,
    weights_a: ArrayLike | None = None,
    weights_b: ArrayLike | None = None,
    order: float = 1,
    norm: float = 2,
    *,
    costs: ArrayLike | None = None,
    flip: Flip | None = None,
) -> float:
    """The exact Wasserstein distance between two discrete distributions.

    It is `math.inf` if mass would have to move in a coordinate that cannot.

    Args:
        atoms_a: The points of the first distribution, shape (k, d).
        atoms_b: The points of the second, shape (m, d).
        weights_a: The masses of `atoms_a`, equal if None. They are normalised, so counts will do.
        weights_b: The masses of `atoms_b`, likewise.
        order: The order of the distance, 1 or more, or `math.inf`.
        norm: The norm that measures a move: 1, 2 or `math.inf`.
        costs: The cost of moving each coordinate, or a matrix, as in `Ball`.
        flip: The label and the cost of flipping it, as in `Ball`.

    >>> wasserstein([[0.0], [2.0]], [[1.0]], order=2)
    1.0
    """
    return optimal_transport(atoms_a, atoms_b, weights_a, weights_b, order, norm, costs=costs, flip=flip)[0]


def optimal_transport(
    atoms_a: ArrayLike,
    atoms_b: ArrayLike,
    weights_a: ArrayLike | None = None,
    weights_b: ArrayLike | None = None,
    order: float = 1,
    norm: float = 2,
    *,
    costs: ArrayLike | None = None,
    flip: Flip | None = None,
) -> tuple[float, Array]:
    """The distance, and a plan of shape (k, m) that attains it if it is finite."""
    order, norm = transport_cost(order, norm)
    first = frozen("atoms_a", atoms_a, (None, None))
    second = frozen("atoms_b", atoms_b, (None, first.shape[1]))
    if not (first.size and second.size):
        raise InputError("each distribution needs at least one atom")
    if len(first) * len(second) > MAX_PAIRS:
        raise InputError(
            f"a transport problem of {len(first):,} × {len(second):,} atoms passes the limit of "
            f"{MAX_PAIRS:,} pairs: use fewer atoms"
        )
    supply = probabilities("weights_a", weights_a, len(first))
    demand = probabilities("weights_b", weights_b, len(second))
    metric = Metric(norm, costs, flip)
    distances = metric.distances(metric.checked(first), metric.checked(second))
    if order == math.inf:
        return _bottleneck(supply, demand, distances)
    # The solver's error is relative to the largest cost, and high powers spread the costs widely. So where
    # the answer is lost among them, solve again with the costs of hopeless pairs lowered.
    barred = np.isinf(distances)
    ceiling, best = float(distances.max(where=~barred, initial=0.0)) or 1.0, (math.inf, distances)
    while True:
        # Finite distances split the atoms into classes, so a plan avoids the barred pairs if it can, as
        # soon as they cost more than all others.
        plan = _plan(supply, demand, np.minimum(distances / ceiling, 1.0) ** order + barred)
        if plan[barred].sum() > 1e-12:
            return math.inf, plan
        plan[barred] = 0.0
        masses, lengths = plan[plan > 1e-15], distances[plan > 1e-15]
        longest = float(lengths.max())
        distance = longest and longest * float(masses @ (lengths / longest) ** order) ** (1 / order)
        best = min(best, (distance, plan), key=lambda found: found[0])
        lowered = max(longest, distance * 1e4 ** (1 / order)) * 10 ** (1 / order)
        if distance == 0 or lowered > ceiling / 100 ** (1 / order):
            return best
        ceiling = lowered


def _plan(supply: Array, demand: Array, costs: Array) -> Array:
    import ot  # Slow to import, and most learners never need it.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The log below turns POT's warnings into errors.
        plan, log = ot.emd(supply.copy(), demand.copy(), costs, numItermax=2**31 - 1, log=True)
    if log["warning"] is not None:
        raise SolverError(f"POT did not solve the transport problem: {log['warning']}")
    return plan


def _bottleneck(supply: Array, demand: Array, distances: Array) -> tuple[float, Array]:
    """The least length such that some plan moves no mass further, by bisection over all lengths."""
    live = distances[np.ix_(supply > 0, demand > 0)]
    least = max(live.min(axis=0).max(), live.min(axis=1).max())
    lengths = np.unique(live[live >= least])
    plan = np.outer(supply, demand)
    low, high, middle = 0, len(lengths) - 1, 0
    while low < high:
        too_far = distances > lengths[middle]
        trial = _plan(supply, demand, too_far.astype(float))
        if trial[too_far].sum() <= 1e-13:
            plan = np.where(too_far, 0.0, trial)
            high = int(np.searchsorted(lengths, distances[plan > 0].max()))
        else:
            low = middle + 1
        middle = (low + high) // 2
    return float(lengths[high]), plan
