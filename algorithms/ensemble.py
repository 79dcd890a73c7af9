"""Many learners at once, weighted by how well each has done lately.

Round t plays x_t = Σ_k p_tk x_tk, where x_tk is the decision of member k and p_t are exponential weights on
the members' discounted losses. The loss is convex in x, so on any stream and for every member k,

    Σ_t w_t (f(x_t, u_t) − f(x_tk, u_t)) ≤ √(log K · Σ_t (w_t s_t)²) + (2 + 4/3 log K) max_t w_t s_t,

where w_t = 2^(−(T − t) / half_life), and s_t is the range of the K members' losses in round t.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from algorithms.baselines import FullDRO
from algorithms.parts.balls import BallMaker
from algorithms.parts.hedge import Hedge
from algorithms.parts.mixer import mixed
from algorithms.parts.resolving import RevisingLearner
from algorithms.parts.samples import SampleBuffer
from testbed import Decision, InputError, OnlineLearner, Task, Unsupported, worst_case
from testbed.learner_factory import LearnerLike, make_learner, remembers_settings
from testbed.members import Member
from testbed.model.arrays import Array, number, whole

__all__ = ["Ensemble"]

WINDOWS = (40, 80, 160, 320, 640, "all")
RADIUS_FACTORS = (0.25, 1.0)


class Ensemble(RevisingLearner):
    """Exact DRO for several windows and radii, averaged with exponential weights on their recent losses.

    With integers it plays one member's decision, drawn by those weights. The certificate is the worst
    expected loss of the decision played, over the task's ball around all samples.

    windows: one `full-dro` runs on each of these numbers of latest samples; "all" keeps every sample.
        By default 40, 80, 160, 320, 640 and "all".
    members: any learners in their place: names, "FILE.py:Class", or tables such as
        { use = "ogd", step_size = 0.1 }; from Python also classes and instances.
    radius_factors: each window or member runs once with each of these multiples of the task's radius.
        By default 0.25 and 1 for windows, and 1 for members.
    half_life: the rounds after which a member's loss counts half; inf never forgets.
    solve_every: each window is solved again once this many new samples have arrived.
    nodes: the most branch-and-bound nodes in one integer solve of a window.
    """

    state_attributes = "_members _hedge _samples _proposals _draws"
    list_settings = ("windows", "members", "radius_factors")
    plugin_settings: ClassVar = {"members": OnlineLearner}

    @remembers_settings
    def __init__(
        self,
        *,
        windows: Sequence[int | str] | None = None,
        members: Sequence[LearnerLike] | None = None,
        radius_factors: Sequence[float] | None = None,
        half_life: float = 50.0,
        solve_every: int = 1,
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=1)  # The weights move in every round, whenever the members solve.
        if members is None:
            sizes = _listed("windows", WINDOWS if windows is None else windows)
            members = [FullDRO(window=_window(size), solve_every=solve_every, nodes=nodes) for size in sizes]
            factors = RADIUS_FACTORS if radius_factors is None else radius_factors
        elif (windows, solve_every, nodes) != (None, 1, 200):
            raise InputError("windows, solve_every and nodes do not apply to members: set each member's own")
        else:
            factors = (1.0,) if radius_factors is None else radius_factors
        self._entrants = [
            (make_learner(member), number("each of radius_factors", factor, least=0))
            for member in _listed("members", members)
            for factor in _listed("radius_factors", factors)
        ]
        self._half_life = number("half_life", half_life, least=1, infinite=True)

    def start(self, task: Task) -> None:
        super().start(task)
        if task.problem.constraints:
            raise Unsupported(
                "its weights follow the loss alone, and favour members that break an uncertain constraint"
            )
        self._members = self._started_members()
        self._hedge = Hedge(len(self._members), self._half_life)
        self._samples, self._ball = SampleBuffer(), BallMaker(task)
        self._proposals: Array | None = None
        self._draws = task.rng.exponential(size=len(self._members))

    def _started_members(self) -> list[Member]:
        """Each entrant that can play the task, with its own radius and generator."""
        members, reasons, task = [], [], self.task
        for (learner, factor), seed in zip(
            self._entrants, task.rng.integers(2**63, size=len(self._entrants)), strict=True
        ):
            try:
                members.append(Member(learner, task, seed, factor))
            except Unsupported as reason:
                reasons.append(f"{type(learner).__name__}: {reason}")
        left_out = "; ".join(dict.fromkeys(reasons))
        if not members:
            raise Unsupported(f"none of its members can play. {left_out}")
        self._extension = f"it plays without {left_out}" if reasons else None
        return members

    def _add(self, samples: Array) -> None:
        if self._proposals is not None:
            for sample in samples:
                self._hedge.learn(self.task.problem.loss, self._proposals, sample)
        self._samples.add(samples)
        for member in self._members:
            member.observe(samples)

    def _revise(self) -> Decision:
        problem, weights = self.task.problem, self._hedge.weights
        self._proposals = np.array([_proposal(member) for member in self._members])
        x = mixed(weights, self._proposals, self._draws if problem.decisions.is_discrete else None)
        ball = self._ball(self._samples.rows, np.ones(self._seen), self._seen)
        shares = {f"weight_{k}": weight for k, weight in enumerate(weights.tolist())}
        return Decision(
            x,
            worst_case(problem.loss, x, ball).value,
            atoms=self._samples.rows,
            radius=ball.radius,
            diagnostics={"regret_bound": self._hedge.regret_bound, **shares},
            extension=self._extension,
        )


def _proposal(member: Member) -> Array:
    return member.propose(check=type(member.learner) is not FullDRO)  # The engine has checked that one.


def _listed(name: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple | np.ndarray) or not len(values):
        raise InputError(f"{name} must be a list of one or more, not {values!r}")
    return list(values)


def _window(size: Any) -> int | None:
    return None if size in ("all", None, math.inf) else whole('each of windows but "all"', size, 1)
