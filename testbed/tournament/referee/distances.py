"""Exact distances from a learner's atoms, within the referee's limits."""

import hashlib
import math
import pickle

import numpy as np

from testbed.errors import Unsupported
from testbed.model.ambiguity import Ambiguity
from testbed.model.arrays import Array
from testbed.model.ball import Distribution
from testbed.tournament.rules import RefereeSettings
from testbed.transport import optimal_transport

_REMEMBERED = 4096
_truth_distances: dict[bytes, float] = {}


def is_empirical(kept: Distribution, samples: Array) -> bool:
    """Whether `kept` is `samples` themselves with equal weights, in any order."""
    if kept.atoms.shape != samples.shape or np.ptp(kept.weights) > 0:
        return False
    if np.array_equal(kept.atoms, samples):
        return True
    return np.array_equal(kept.atoms[np.lexsort(kept.atoms.T)], samples[np.lexsort(samples.T)])


def transport(
    kept: Distribution, samples: Array, ambiguity: Ambiguity, settings: RefereeSettings
) -> tuple[float, Array]:
    """The exact distance from `kept` to `samples` (m, d), and an optimal plan of shape (k, m)."""
    order = settings.transport_order or ambiguity.order
    k, m = len(kept.atoms), len(samples)
    sizes = {"max_pairs_inf" if order == math.inf else "max_pairs": k * m, "max_atoms": max(k, m)}
    for name, size in sizes.items():
        if size > (limit := getattr(settings, name)):
            raise Unsupported(f"{k:,} × {m:,} atoms pass referee.{name} = {limit:,}")
    distance, plan = optimal_transport(
        kept.atoms,
        samples,
        kept.weights,
        None,
        order,
        ambiguity.norm,
        costs=ambiguity.costs,
        flip=ambiguity.flip,
    )
    if distance == math.inf:
        raise Unsupported("it is infinite, since the two sides differ in a coordinate that cannot move")
    return distance, plan


def truth_distance(
    kept: Distribution, truth: Array, ambiguity: Ambiguity, settings: RefereeSettings
) -> float:
    """The distance of `transport`. A process remembers it, since many learners keep the same atoms."""
    arrays = [np.asarray(each).tobytes() for each in (kept.atoms, kept.weights, truth)]
    cost = (ambiguity.order, ambiguity.norm, ambiguity.costs, ambiguity.flip)
    key = hashlib.sha256(pickle.dumps((arrays, cost, settings))).digest()
    if key not in _truth_distances:
        if len(_truth_distances) >= _REMEMBERED:
            del _truth_distances[next(iter(_truth_distances))]
        _truth_distances[key] = transport(kept, truth, ambiguity, settings)[0]
    return _truth_distances[key]


def compression(
    kept: Distribution, seen: Array, ambiguity: Ambiguity, settings: RefereeSettings
) -> tuple[float, Array, Array]:
    """The distance from `kept` to `seen`, the samples (m, d) that mass moves to, and a plan (k, m) for it."""
    count = len(kept.atoms)
    behind = count < len(seen) and is_empirical(kept, seen[:count])
    if not behind or (settings.transport_order or ambiguity.order) != 1:
        distance, plan = transport(kept, seen, ambiguity, settings)
        return distance, seen, plan
    # The atoms are the samples of an earlier solve. At order 1, mass that both sides share stays put.
    distance, plan = transport(kept, seen[count:], ambiguity, settings)
    moving = 1 - count / len(seen)
    return moving * distance, seen[count:], moving * plan
