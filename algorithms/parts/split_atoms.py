"""The MRO paper's program (18): at order ∞, each atom may split, and its parts move by ε on average."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from testbed import Ball, Distribution, Problem, Task, Unsupported, WorstCase
from testbed.model.arrays import Array
from testbed.model.losses.base import Oracle
from testbed.model.losses.wrapped import Wrapped


class SplitAtoms(Wrapped):
    """`loss`, whose worst case gives every atom of a ball its own ball of order 1, with the same radius.

    That set contains the ball of order ∞ and lies within the ball of order 1. For max(u, 0), an atom at
    −6, ε = 1 and the support u ≤ 2, the whole atom gains nothing by moving, but an eighth of it can move to 2
    and gain 1/4. For affine pieces and no support, the value is that of order 1, which is much faster to
    solve, and which the paper's scenarios with several pieces therefore use.
    """

    def own_worst_case(self, x: Array, ball: Ball, worst_case: Oracle) -> WorstCase:
        each = [worst_case(self.loss, x, own) for own in _own_balls(ball)]

        def distribution() -> Distribution:
            atoms, weights = zip(*(worst.distribution for worst in each), strict=True)
            masses = [share * own for share, own in zip(ball.weights, weights, strict=True)]
            return Distribution(np.vstack(atoms), np.concatenate(masses))

        value = float(ball.weights @ [worst.value for worst in each])
        return WorstCase(value, ball.weights @ [worst.subgradient for worst in each], distribution)

    def conic_worst_case(
        self, x: Any, ball: Ball, unit: float, constraints: list[Any], duals: list[Any] | None = None
    ) -> Any:
        each = (self.loss.conic_worst_case(x, own, unit, constraints) for own in _own_balls(ball))
        return sum(weight * worst for weight, worst in zip(ball.weights, each, strict=True))


def with_split_atoms(task: Task) -> Task:
    """The task whose solves are program (18)."""
    problem, ambiguity = task.problem, task.ambiguity
    if ambiguity.order < math.inf:
        raise Unsupported(
            f"split_atoms is for balls of order inf, and this one has order {ambiguity.order:g}"
        )
    functions = (problem.loss, *problem.constraints)
    if ambiguity.support is None and all(function.shape_in_sample == "affine" for function in functions):
        # Every atom then gains the radius times the steepest slope, as it does at order 1, which is faster.
        return replace(task, ambiguity=replace(ambiguity, order=1))
    # One concave piece gains nothing from a split.
    loss, *constraints = (
        SplitAtoms(each) if each.piece_count > 1 or each.shape_in_sample == "convex" else each
        for each in functions
    )
    split = Problem(loss, problem.decisions, constraints, scale=problem.scale, initial=problem.initial)
    return replace(task, problem=split)


def _own_balls(ball: Ball) -> Iterator[Ball]:
    return (ball._with(atoms=atom[None], weights=np.ones(1), order=1.0) for atom in ball.atoms)
