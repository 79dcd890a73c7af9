"""What a family of problems hands over."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from testbed import Problem
from testbed.model.arrays import Array


def pick(rng: np.random.Generator, choices: Iterable[Any]) -> Any:
    listed = list(choices)
    return listed[rng.integers(len(listed))]


@dataclass
class Case:
    """A problem as a user would give it, and the same problem in CVXPY over the well-scaled variable `v`.

    `worst` takes the atoms' weights, and gives an expression and constraints whose least value is the worst
    case at `v`, divided by `unit`. `limits` gives the constraints on `v` for those weights. With a discrete
    choice, `branches` turns the relaxation's minimiser into lists of constraints that cover every choice.
    """

    name: str
    problem: Callable[[], Problem]
    samples: Array
    radius: float
    #: An `Ambiguity`, or its keywords but for the radius.
    ambiguity: Any
    v: cp.Variable
    #: From the user's decision to `v`.
    inward: Callable[[Array], Array]
    unit: float
    worst: Callable[[Array], tuple[Any, list[Any]]]
    limits: Callable[[Array], list[Any]] = lambda _: []
    branches: Callable[[Array], list[list[Any]]] | None = None
    #: "kl" or "chi2", if the radius is that of a `DivergenceBall`.
    divergence: str | None = None


@dataclass
class Core:
    """A case whose problem is the CVXPY `loss` of `x` and `u`, with room for terms and constraints.

    Those apply to `shares`, a vector in `x`, which is `scale` times the vector `plain` in `case.v`.
    `uncertain` is an inequality in `x` and `u`, with a function like `case.worst` for its left side.
    """

    case: Case
    loss: Any
    x: cp.Variable
    u: cp.Parameter
    shares: Any
    plain: Any
    scale: float = 1.0
    sets: tuple[str, ...] = ("box", "simplex", "rows", "leverage", "round", "entropy", "far box")
    uncertain: list[tuple[Any, Callable[[Array], tuple[Any, list[Any]]]]] = field(default_factory=list)
    #: Whether the first coordinates of `x` are those of `shares`, so that they may be whole or zero.
    is_aligned: bool = False
    #: Variables of the loss that are chosen after the sample, and the constraints on them.
    recourse: list[cp.Variable] = field(default_factory=list)
    second_stage: list[Any] = field(default_factory=list)
