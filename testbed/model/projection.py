"""Nearest points in the metric ‖(y − x) / scale‖₂. Each function returns None if its set is empty."""

import clarabel
import numpy as np
from scipy import sparse

from testbed.errors import SolverError
from testbed.model.arrays import Array


def onto_plane_in_box(
    x: Array, scale: Array, row: Array, level: float, lower: Array, upper: Array
) -> Array | None:
    """Onto {row·y = level} within a box, as for a simplex: y = clip(x − t·scale²·row) for one number t."""
    direction = scale**2 * row
    used = direction != 0
    ends = np.concatenate([(x - lower)[used], (x - upper)[used]]) / np.tile(direction[used], 2)
    ends = np.sort(np.append(ends[np.isfinite(ends)], 0.0))
    reach = 1 + np.abs(ends).max()
    ends = np.concatenate([[ends[0] - reach], ends, [ends[-1] + reach]])

    def point(t: float) -> Array:
        return np.minimum(np.maximum(x - t * direction, lower), upper)

    low, high = 0, len(ends) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if row @ point(ends[middle]) >= level else (low, middle)
    # Between two neighbouring ends, and beyond the outer ones, row·y is linear in t.
    above, below = row @ point(ends[low]), row @ point(ends[high])
    share = (above - level) / (above - below) if above > below else 0.0
    nearest = point(ends[low] + share * (ends[high] - ends[low]))
    size = np.abs(row) @ (np.abs(nearest) + np.abs(x)) + abs(level)
    return nearest if abs(row @ nearest - level) <= 1e-9 * size else None


def onto_polyhedron(
    x: Array, scale: Array, A_eq: Array, b_eq: Array, A_ub: Array, b_ub: Array, lower: Array, upper: Array
) -> Array | None:
    """Onto any polyhedron, by a quadratic program in the step (y − x) / scale."""
    eye = np.eye(len(x))
    rows = np.vstack([A_eq, A_ub, eye, -eye])
    slack = np.concatenate([b_eq, b_ub, upper, -lower]) - rows @ x
    rows, slack = rows[np.isfinite(slack)] * scale, slack[np.isfinite(slack)]
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    rows, slack, equalities = rows / lengths[:, None], slack / lengths, len(A_eq)
    unit = max(np.abs(slack[:equalities]).max(initial=0), -slack[equalities:].min(initial=0))
    if unit <= 1e-14 * np.abs(x / scale).max():
        return x.copy()
    # A step of a million times the largest violation is never the shortest, and far rows hurt accuracy.
    slack = np.minimum(slack / unit, 1e6)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(slack) - equalities)]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix(eye), np.zeros(len(x)), sparse.csc_matrix(rows), slack, cones, settings
    ).solve()
    status = str(result.status)
    if status.endswith("PrimalInfeasible"):
        return None
    if not status.endswith("Solved"):
        raise SolverError(f"Clarabel could not project onto the set: {status}")
    return np.clip(x + unit * scale * np.array(result.x), lower, upper)
