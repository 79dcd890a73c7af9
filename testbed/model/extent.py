"""How far a set reaches."""

import numpy as np

from testbed.errors import InfeasibleError, InputError, SolverError, UnboundedError
from testbed.model.arrays import Array
from testbed.model.sets import Polyhedron, Support

_INFEASIBLE, _UNBOUNDED = 2, 3


def bounding_box(support: Support | None, dimension: int) -> tuple[Array, Array]:
    """The least and greatest value of each coordinate on the support; infinite where there is none.

    >>> bounding_box(Polyhedron(lower=0, A_ub=[[1, 2]], b_ub=[2]), 2)[1]
    array([2., 1.])
    """
    full = (support or Polyhedron()).sized(dimension, "the support")
    if full.is_box:
        return full.lower, full.upper
    axes = np.eye(dimension)
    lower = [least(full, axis, "the support") for axis in axes]
    upper = [-least(full, -axis, "the support") for axis in axes]
    return np.array(lower), np.array(upper)


def least(full: Polyhedron, direction: Array, name: str) -> float:
    """The infimum of direction·x over a set in full form, which errors call `name`."""
    if full.cones is not None:
        try:
            return float(direction @ full.conic_form.extreme(direction))
        except UnboundedError:
            return -np.inf
        except InfeasibleError:
            raise InputError(f"{name} is empty: no point satisfies its constraints") from None
    from scipy.optimize import linprog

    bounds = np.column_stack([full.lower, full.upper])
    # Presolve may call an unbounded program infeasible.
    result = linprog(
        direction, full.A_ub, full.b_ub, full.A_eq, full.b_eq, bounds, options={"presolve": False}
    )
    if result.status == _INFEASIBLE:
        raise InputError(f"{name} is empty: no point satisfies its linear constraints")
    if result.status == _UNBOUNDED:
        return -np.inf
    if not result.success:
        raise SolverError(f"HiGHS could not bound {name}: {result.message}")
    return float(result.fun)
