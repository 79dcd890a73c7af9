"""The vertices of a small second stage's dual, which make it a maximum of affine pieces."""

import numpy as np
from scipy import sparse

from testbed.model.arrays import Array
from testbed.model.losses.blocks import MOST_PIECES
from testbed.model.losses.recourse import kernels

#: A degenerate vertex has many bases.
_MOST_BASES = 8 * MOST_PIECES


def dual_vertices(columns: kernels.Columns, height: int) -> Array | None:
    """Of {π : π @ W ≤ costs}, which must be bounded, by a walk along its edges. None if they are too many.

    The walk follows slightly raised costs, which leave no ties, and so no vertex that it could miss.
    """
    starts, rows, entries, costs = columns
    matrix = sparse.csc_array(
        (entries, rows.astype(np.intp), starts.astype(np.intp)), shape=(height, len(costs))
    ).toarray()
    rng = np.random.default_rng(0)
    raised = costs + 1e-10 * (1 + costs) * rng.uniform(1, 2, len(costs))
    first, status = np.full((1, height + 1), -1, np.intp), np.empty(1, np.intp)
    side, inverse = rng.normal(size=(1, height)), np.empty((1, height, height))
    kernels.solve_all(columns._replace(costs=raised), side, 0 * side[0], first, inverse, 0 * side, status)
    if status[0] != kernels.SOLVED or (first[0, :height] == kernels.ARTIFICIAL).any():
        return None
    waiting, opposite = [tuple(sorted(first[0, :height].tolist()))], _opposites(matrix, costs)
    seen, vertices = set(waiting), {}
    for basis in map(list, waiting):
        inverse = np.linalg.inv(matrix[:, basis])
        tableau, vertex = inverse @ matrix, costs[basis] @ inverse
        reduced = raised - raised[basis] @ tableau
        vertices[(costs - vertex @ matrix < 1e-11 * (1 + costs)).tobytes()] = vertex
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(tableau < -1e-9, reduced / -tableau, np.inf)
        for leaving, entering in zip(basis, ratios.argmin(axis=1).tolist(), strict=True):
            neighbour = tuple(sorted({*basis, entering} - {leaving}))
            if not opposite[leaving] and neighbour not in seen:
                seen.add(neighbour)
                waiting.append(neighbour)
        if len(vertices) > MOST_PIECES or len(seen) > _MOST_BASES:
            return None
    return np.array(list(vertices.values()))


def _opposites(matrix: Array, costs: Array) -> list[bool]:
    """Which columns are one half of a free variable. Their constraints are tight at every vertex."""
    columns = np.vstack([matrix, costs]).T + 0.0
    known = {column.tobytes() for column in columns}
    return [(0.0 - column).tobytes() in known for column in columns]
