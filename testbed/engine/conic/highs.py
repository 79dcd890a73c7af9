"""HiGHS, held to one thread and imported on first use."""

from typing import Any

import numpy as np

from testbed.model.arrays import Array
from testbed.model.sets import Polyhedron


def release_threads() -> None:
    """HiGHS keeps the threads of its first run in a process, and then refuses any other number."""
    import highspy

    highspy.Highs.resetGlobalScheduler(True)


def new_highs() -> Any:
    """An empty model for data that come scaled."""
    import highspy

    release_threads()
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_scale_strategy", 0)
    highs.setOptionValue("small_matrix_value", 1e-12)
    for tolerance in ("primal", "dual"):
        highs.setOptionValue(f"{tolerance}_feasibility_tolerance", 1e-9)
    return highs


def least_violation(decisions: Polyhedron) -> tuple[Array, Array]:
    """A point within the bounds that breaks the rows least, and their multipliers there."""
    highs, count, equalities = new_highs(), len(decisions.lower), len(decisions.b_eq)
    highs.setOptionValue("simplex_scale_strategy", 2)
    rows, levels = np.vstack([decisions.A_eq, decisions.A_ub]), np.r_[decisions.b_eq, decisions.b_ub]
    sizes = np.where(levels != 0, np.abs(levels), np.abs(rows).max(axis=1)).clip(1e-300)
    steps = 1 / np.abs(rows / sizes[:, None]).max(axis=0, initial=0.0).clip(1e-100)
    highs.addVars(count, decisions.lower / steps, decisions.upper / steps)
    for k, (row, level) in enumerate(zip(rows * steps / sizes[:, None], levels / sizes, strict=True)):
        add_row(highs, row, level if k < equalities else -np.inf, level)
        for sign in (1.0, -1.0):
            highs.addCol(1.0, 0.0, np.inf, 1, np.array([k], np.int32), np.array([sign]))
    highs.run()
    solution = highs.getSolution()
    x = np.clip(steps * solution.col_value[:count], decisions.lower, decisions.upper)
    return x, -np.array(solution.row_dual) / sizes


def add_row(highs: Any, row: Array, lower: float, upper: float) -> None:
    used = np.flatnonzero(row).astype(np.int32)
    highs.addRow(lower, upper, len(used), used, row[used])
