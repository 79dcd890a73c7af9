"""Exact Wasserstein distances between discrete distributions."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from testbed.errors import InputError, SolverError
from testbed.model.arrays import Array, frozen, probabilities, transport_cost

#: The most pairs of atoms in one problem; the solver needs about 50 bytes for each.
MAX_PAIRS = 100_000_000
_METRICS = {1.0: "cityblock", 2.0: "euclidean", math.inf: "chebyshev"}


def wasserstein(
    atoms_a: ArrayLike,
    atoms_b: ArrayLike,
    weights_a: ArrayLike | None = None,
    weights_b: ArrayLike | None = None,
    order: float = 1,
    norm: float = 2,
) -> float:
    """W_order between weighted atoms of shapes (k, d) and (m, d), with transport measured in `norm`.

    >>> wasserstein([[0.0], [2.0]], [[1.0]], order=2)
    1.0
    """
    return optimal_transport(atoms_a, atoms_b, weights_a, weights_b, order, norm)[0]


def optimal_transport(
    atoms_a: ArrayLike,
    atoms_b: ArrayLike,
    weights_a: ArrayLike | None = None,
    weights_b: ArrayLike | None = None,
    order: float = 1,
    norm: float = 2,
) -> tuple[float, Array]:
    """The distance, and a plan of shape (k, m) that attains it."""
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
    distances = cdist(first, second, _METRICS[norm])
    if order == math.inf:
        return _bottleneck(supply, demand, distances)
    # The solver's tolerances are absolute. High powers spread the costs widely, so solve again in
    # units of the answer until it is no longer lost among them.
    unit = float(distances.max()) or 1.0
    while True:
        costs = np.minimum(distances / unit, 1e9 ** (1 / order)) ** order
        plan = _plan(supply, demand, costs)
        longest = float(distances[plan > 1e-15].max())
        if longest == 0 or (longest / unit) ** order > 1e-6:
            used = plan > 1e-15
            total = plan[used] @ (distances[used] / (longest or 1.0)) ** order
            return longest * float(total) ** (1 / order), plan
        unit = longest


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
