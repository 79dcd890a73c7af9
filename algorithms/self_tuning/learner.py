"""A round: solve a few members of the grid, blend all their decisions, and calibrate a bound on the loss."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from algorithms.parts.hedge import Hedge
from algorithms.parts.mixer import Mixer, mixed
from algorithms.parts.polynomial import Polynomial
from algorithms.parts.resolving import RevisingLearner
from algorithms.parts.samples import SampleBuffer
from algorithms.parts.settings import listed
from algorithms.self_tuning.calibration import FEW_LOSSES, Calibration
from algorithms.self_tuning.grid import Grid, Past, decayed
from algorithms.self_tuning.paths import Paths
from algorithms.self_tuning.recentring import Recentring
from testbed import Decision, InputError, Limits, Problem, Task, worst_case
from testbed.learner_factory import class_named, names_code, remembers_settings
from testbed.model.arrays import Array, number, whole
from testbed.model.losses import Loss
from testbed.settings import flag, one_of

MIXERS: dict[str, type[Mixer]] = {"polynomial": Polynomial, "hedge": Hedge}
#: Before its first decision, it rehearses on the later half of the samples, and on this many at most.
_REHEARSED, _REHEARSED_WITH_INTEGERS = 200, 10
#: The reported settings follow the weights by this share a round.
_SETTLING = 0.1
_FIXED_BALL = "it keeps the task's radius and all samples, since a loss would reward breaking a constraint"


class SelfTuning(RevisingLearner):
    """Exact DRO for a grid of radii and half-lives, blended by how each has done. It needs no tuning.

    It weighs samples by their contexts where that helps, and learns how fast to trade where trading costs.
    The certificate is calibrated on its own losses: it bounds their mean over time, and is no Wasserstein
    guarantee. It reports the radius and the `half_life` that its weights amount to.

    radius_factors: the grid's multiples of the task's radius.
    half_lives: the grid's half-lives of a sample's weight; inf never forgets.
    recentred: add a member for each radius whose samples are moved to the forecast level and spread.
    solves: how many members a round solves, at most. The others repeat their last decisions.
    window: keep only this many of the latest samples, which bounds the memory.
    mixer: the rule that weighs the members: "polynomial", "hedge", or your own subclass of
        `algorithms.parts.mixer.Mixer`, also as "FILE.py:Class". By default the first, or with
        integers the second.
    nodes: the most branch-and-bound nodes in one integer solve.
    """

    state_attributes = (
        "_samples _contexts _recentring _grid _mixer _settled _paths _calibration _draws _proposals _held "
        "_bound"
    )
    list_settings = ("radius_factors", "half_lives")
    plugin_settings: ClassVar = {"mixer": Mixer}

    @remembers_settings
    def __init__(
        self,
        *,
        radius_factors: Sequence[float] = (0.1, 0.4, 1.6, 6.4, 25.0),
        half_lives: Sequence[float | str] = (4, 10, 30, 100, 300, math.inf),
        recentred: bool = True,
        solves: int = 4,
        window: int = 5000,
        mixer: str | type[Mixer] | None = None,
        nodes: int | None = 200,
    ) -> None:
        super().__init__(solve_every=1)
        self._factors = [
            number("each of radius_factors", f, 0) for f in listed("radius_factors", radius_factors)
        ]
        self._half_lives = [
            number("each of half_lives", h, 1, infinite=True) for h in listed("half_lives", half_lives)
        ]
        self._solves, self._window = whole("solves", solves, 1), whole("window", window, 1)
        self._recentred = flag("recentred", recentred)
        self._limits = Limits(nodes=nodes)
        self._rule: type[Mixer] | None = None
        if isinstance(mixer, type) or (isinstance(mixer, str) and names_code(mixer)):
            self._rule = class_named(Mixer, mixer)
        elif mixer is not None:
            self._rule = MIXERS[one_of("mixer", mixer, MIXERS)]

    def start(self, task: Task) -> None:
        super().start(task)
        problem = task.problem
        grid = ([math.inf], [1.0]) if problem.constraints else (self._half_lives, self._factors)
        recentred = self._recentred and not problem.constraints and Recentring.suits(task.ambiguity)
        self._recentring = (
            Recentring(task.ambiguity, problem.loss.sample_size, self._window) if recentred else None
        )
        self._grid = Grid(task, *grid, self._solves, self._limits, recentred)
        self._samples, self._contexts = SampleBuffer(self._window), SampleBuffer(self._window)
        self._paths = Paths(task, self._limits) if problem.switching and not problem.constraints else None
        self._calibration = Calibration()
        members = len(self._grid.settings)
        self._draws = task.rng.exponential(size=members) if problem.decisions.is_discrete else None
        self._start_mixer(has_contexts=False)
        #: What awaits the next sample: the members' decisions, the learner's own, and its certificate.
        self._proposals: Array | None = None
        self._held: Array | None = None
        self._bound: float | None = None

    def restore(self, state: Mapping[str, Any]) -> None:
        self._start_mixer(has_contexts=len(state["settled"]) > self._grid.plain)
        super().restore(state)

    def _start_mixer(self, has_contexts: bool) -> None:
        grid, problem = self._grid, self.task.problem
        members = len(grid.settings) if has_contexts and not problem.constraints else grid.plain
        rule = self._rule or (Hedge if problem.decisions.is_discrete else Polynomial)
        self._mixer = rule(members, prior=grid.prior[:members])
        self._settled = self._mixer.weights

    def _add(self, samples: Array) -> None:
        contexts, problem = self.task.contexts, self.task.problem
        if not self._seen:
            self._start_mixer(has_contexts=contexts is not None)
        if self._uses_contexts:
            if contexts is None:
                raise InputError("the first samples came with contexts, and these have none")
            self._contexts.add(contexts)
        self._samples.add(samples)
        if self._held is None:
            return
        for sample in samples:
            self._learn(sample, problem.loss, self._held, self._bound)
            if self._paths is not None:
                self._paths.carry(sample)
            if problem.holdings is not None:
                self._held = problem.holdings.drifted(self._held, sample)
            if len(samples) > 1:
                problem = problem.after(self._held)

    def _learn(self, sample: Array, loss: Loss, x: Array, bound: float | None) -> None:
        self._calibration.add(float(loss(x, sample[None])[0]), bound)
        self._grid.grow_older()
        if self._recentring is not None:
            self._recentring.add(sample)
        if self._proposals is not None:
            self._mixer.learn(self._members_problem().loss, self._proposals, sample)
            self._settled = self._settled + _SETTLING * (self._mixer.weights - self._settled)
        if self._uses_contexts:  # The proposals were for this sample's context alone.
            self._proposals = None

    def _revise(self) -> Decision:
        task, samples = self.task, self._samples.rows
        if self._held is None and not task.problem.constraints:
            self._rehearse()
        x = self._blend(len(samples), task.context)
        half_life, factor = self._grid.typical(self._settled, len(samples))
        atoms, weights = decayed(samples, half_life)
        weights /= weights.sum()
        radius = factor * task.radius(round(1 / float(weights @ weights)))
        if self._paths is not None:
            x = self._paths.move(x, atoms, weights, radius)
        self._held, self._bound = x, self._calibration.bound(self._first_estimate(x))
        diagnostics = {"half_life": min(half_life, len(samples)), "radius_factor": factor}
        if self._uses_contexts:
            diagnostics["context_weight"] = float(self._settled[self._grid.plain :].sum())
        return Decision(
            x.copy(),
            self._bound,
            atoms=atoms,
            weights=weights,
            radius=radius,
            diagnostics=diagnostics | {"debt": self._calibration.debt},
            extension=_FIXED_BALL if task.problem.constraints else None,
        )

    def _rehearse(self) -> None:
        """Play the latest of the first samples one by one, so that the first decision is already tuned."""
        samples, loss = self._samples.rows, self._members_problem().loss
        most = _REHEARSED_WITH_INTEGERS if self.task.problem.decisions.is_discrete else _REHEARSED
        first = len(samples) - min(len(samples) // 2, most)
        if self._recentring is not None:
            for sample in samples[:first]:
                self._recentring.add(sample)
        for count in range(first, len(samples)):
            x = self._blend(count, self._contexts.rows[count] if self._uses_contexts else None)
            self._learn(samples[count], loss, x, None)

    def _blend(self, count: int, context: Array | None) -> Array:
        """The members' joint decision after the first `count` samples that are kept."""
        past, weights = (
            Past(self._samples.rows[:count], self._contexts.rows[:count], context, self._recentring),
            self._mixer.weights,
        )
        self._proposals = self._grid.revise(self._members_problem(), past, weights)
        return mixed(weights, self._proposals, None if self._draws is None else self._draws[: len(weights)])

    def _first_estimate(self, x: Array) -> float:
        """While there are few losses, the worst case over the task's ball."""
        if self._calibration.count >= FEW_LOSSES:
            return -math.inf
        samples = self._samples.rows
        ball = self.task.ball(samples, None, self.task.radius(len(samples)))
        return worst_case(self.task.problem.loss, x, ball).value

    def _members_problem(self) -> Problem:
        """Where the paths deal with the costs of changing the decision, the members are blind to them."""
        return self.task.problem if self._paths is None else self.task.problem.with_cost_factor(0)

    @property
    def _uses_contexts(self) -> bool:
        return len(self._settled) > self._grid.plain
