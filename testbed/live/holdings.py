"""What is really held, as people give it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from testbed.errors import InputError
from testbed.model.arrays import Array, Indices, frozen
from testbed.model.problem import Problem


def read_holdings(given: Any, problem: Problem, columns: tuple[Any, ...] | None) -> tuple[Indices, Array]:
    """The coordinates of the decision that `given` sets, and their values. `columns` label the samples."""
    size, assets, switching = problem.loss.decision_size, problem.holdings, problem.switching
    if isinstance(given, Mapping | pd.Series):
        given = _in_order(given, columns or (None if assets is None else tuple(assets.assets)))
    elif np.size(given) == size:
        return np.arange(size), _checked(np.ravel(given), size, problem, np.arange(size))
    if assets is not None:
        coordinates = np.array(assets.weights)
    else:
        coordinates = np.arange(size) if switching is None else switching.coordinates
    return coordinates, _checked(np.atleast_1d(given), len(coordinates), problem, coordinates)


def _in_order(given: Any, labels: tuple[Any, ...] | None) -> list[Any]:
    """What is not named is not held."""
    if labels is None:
        raise InputError("holdings has labels, and the samples have none: give it as a list")
    names = list(given.keys())
    if len(set(names)) < len(names):
        raise InputError("holdings names an asset twice")
    if unknown := [name for name in names if name not in labels]:
        raise InputError(f"holdings has {unknown}, which the samples lack. Leave out cash: it is the rest")
    return [given.get(label, 0.0) for label in labels]


def _checked(given: Any, count: int, problem: Problem, coordinates: Indices) -> Array:
    values = frozen("holdings", given, (count,))
    if problem.holdings is not None:
        weights = list(problem.holdings.weights)
        total = values[np.isin(coordinates, weights)].sum()
        if total > 1.05 * max(1, problem.first_decision()[weights].sum(), _most(problem, weights)):
            raise InputError(f"holdings sum to {total:.6g}: give each as a share of wealth, such as 0.25")
    return values


def _most(problem: Problem, weights: list[int]) -> float:
    """The most that the weights may sum to, if no equality fixes that."""
    decisions = problem.decisions
    return 0.0 if decisions.A_eq[:, weights].any() else float(decisions.implied_bounds[1][weights].sum())
