"""The sizes of a conic form's rows and auxiliary variables, by dimensional analysis.

Each row adds up numbers of one size, and the rows of a cone have sizes that fit together. In logarithms these
are linear equations. Their least-squares solution follows any change of units exactly, and carries a size
along a chain of rows, which scaling by the largest entry would not.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from testbed.model.arrays import Array
from testbed.model.cone_kinds import Cone

#: The weight of an equation from a constant alone in a linear row: a limit may be slack by many orders.
WEAK = 1e-2
_RIDGE = 1e-12


def balancing(cones: Sequence[Cone], known: Array, weights: Array, unknown: Array) -> tuple[Array, Array]:
    """Factors for the rows, each cone's within its `freedom`, and for the `unknown` columns (rows, m).

    `known` has the size of the rest of each row, or 0, and `weights` says how much that size tells.
    """
    parts = [np.ones((cone.size, 1)) if cone.is_linear else cone.freedom() for cone in cones]
    starts = np.cumsum([0, *(cone.size for cone in cones)])
    # Rows that must share their factor count as one, with their largest entries.
    leader = np.concatenate(
        [
            start + (np.arange(len(part)) if cone.is_linear else (part[:, None] == part).all(2).argmax(1))
            for cone, part, start in zip(cones, parts, starts, strict=False)
        ]
    )
    # A block is a linear row, or a whole cone.
    block = np.concatenate(
        [start + np.arange(cone.size) * cone.is_linear for cone, start in zip(cones, starts, strict=False)]
    )
    sizes, logs = np.abs(np.column_stack([known, unknown])), np.zeros(len(known))
    columns = np.ones(sizes.shape[1])
    if unknown.size or any(part.shape[1] > 1 for part in parts):
        freedom, entries = np.zeros((len(known), max(part.shape[1] for part in parts))), sizes.copy()
        for part, start in zip(parts, starts, strict=False):
            freedom[start : start + len(part), : part.shape[1]] = part
        followers = np.flatnonzero(leader != np.arange(len(leader)))
        np.maximum.at(entries, leader[followers], sizes[followers])
        entries[followers] = 0.0
        logs, columns[1:] = _least_squares(entries, weights, freedom, block)
    largest = np.zeros(len(known))
    np.maximum.at(largest, block, np.exp(logs) * (sizes * columns).max(axis=1))
    return np.exp(logs) / np.where(largest > 0, largest, 1.0)[block], columns[1:]


def _least_squares(entries: Array, weights: Array, freedom: Array, block: Array) -> tuple[Array, Array]:
    """The rows' logarithms and the columns' factors that bring the nonzero `entries` nearest to one."""
    count, width = entries.shape[1], freedom.shape[1]
    row, column = np.nonzero(entries)
    emphasis = np.where(column == 0, weights[row], 1.0)
    places = count + width * block[:, None] + np.arange(width)
    values = np.column_stack([column > 0, freedom[row]]) * emphasis[:, None]
    system = sparse.csr_array(
        (
            values.ravel(),
            np.column_stack([column, places[row]]).ravel(),
            (width + 1) * np.arange(len(row) + 1),
        ),
        (len(row), count + width * len(entries)),
    )
    normal = system.T @ system + _RIDGE * sparse.eye_array(system.shape[1])
    found = spsolve(normal.tocsc(), system.T @ (-emphasis * np.log(entries[row, column])))
    return (freedom * found[places]).sum(axis=1), np.exp(found[1:count])
