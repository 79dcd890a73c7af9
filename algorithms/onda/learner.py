"""The ONDA algorithm (sections VI and VII): subgradient steps on the certificate as samples arrive."""

import math

import numpy as np

from algorithms.onda.certificates import CGen, EngineCertificates, Estimate, beyond_c_gen
from algorithms.onda.cover import AllSamples, Cover
from algorithms.onda.frank_wolfe import compile_kernels
from algorithms.onda.steps import STEP_RULES, StepSizes
from algorithms.parts.first_order import FirstOrderLearner
from testbed import Ball, Decision, InputError, Task
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, number, whole
from testbed.settings import one_of, positive

#: The paper's tolerances, and the 1 in its step, are taken as they are for losses of a size in this range.
PAPER_SIZES = (1.0, 1e5)


class ONDA(FirstOrderLearner):
    """Online data assimilation: subgradient steps on a certificate that Frank–Wolfe keeps warm.

    Each round starts from the last one's best decision, steps by x ← x − α g / max(‖g‖, 1), and posts
    the decision with the lowest certificate. That certificate is at least the decision's worst case over
    the ball, wherever the limits stop the work. Li and Martínez, Data assimilation and online
    optimization with performance guarantees.

    ε₁, ε_SA and the 1 in the step are in the loss's units. If the first round's mean absolute loss, or its
    gradient if that is longer, lies outside 1 to 10⁵, they are multiplied by the factor by which it misses.

    Its diagnostics are the round's `steps`; the `gap` η at the decision played; `limit_stops`, the rounds in
    which `iterations` left η above ε_SA, as is common after a large first batch; Frank–Wolfe's `vertices`
    and `subproblems`; and `reuses`, the certificates that needed none.

    cover_radius: I-COVER's ω; 0 keeps every sample, and "auto" is 0.3 of the samples' spread.
    cover_norm: the norm of the covering balls: 1, 2 or "inf".
    inflation: what the cover adds to the radius: the "transport" cost incurred, or its "radius" ω.
    step_rule: "harmonic", α = M / (i + 1) at a round's step i, or "constant", α = M / √steps.
    step_size: M, in units of the problem's scale. By default it adapts from round to round.
    steps: the most subgradient steps in a round.
    iterations: the most Frank–Wolfe steps for one certificate (10,000 for quadratic pieces, or else 100).
    certificate_tolerance: ε₁, the gap at which C-GEN stops.
    reuse_tolerance: ε_SA, the gap up to which the last worst case is reused (5 ε₁).
    decision_tolerance: ε₂, the length of step that ends a round, in units of scale, or of the diameter if
        that is less.
    engine: "auto" or "textbook", for the worst cases that C-GEN does not cover.

    >>> learner = ONDA(cover_radius="auto", steps=5)
    """

    state_attributes = "_atoms _certificates _sizes _x _unit _limit_stops _confined"

    @remembers_settings
    def __init__(
        self,
        *,
        cover_radius: float | str = 0.0,
        cover_norm: float = 2,
        inflation: str = "transport",
        step_rule: str = "harmonic",
        step_size: float | None = None,
        steps: int = 20,
        iterations: int | None = None,
        certificate_tolerance: float = 1e-5,
        reuse_tolerance: float | None = None,
        decision_tolerance: float = 1e-4,
        engine: str = "auto",
    ) -> None:
        super().__init__(engine=engine)
        self._cover_radius: float | None = None
        if isinstance(cover_radius, str):
            if cover_radius != "auto":
                raise InputError(f'cover_radius must be a number or "auto", not {cover_radius!r}')
        else:
            self._cover_radius = number("cover_radius", cover_radius, least=0)
        self._cover_norm = number("cover_norm", cover_norm, infinite=True)
        if self._cover_norm not in (1, 2, np.inf):
            raise InputError(f'cover_norm must be 1, 2 or "inf", not {cover_norm}')
        self._inflation = one_of("inflation", inflation, ("transport", "radius"))
        self._step_rule = one_of("step_rule", step_rule, STEP_RULES)
        self._step_size = None if step_size is None else positive("step_size", step_size)
        self._steps = whole("steps", steps)
        self._iterations = None if iterations is None else whole("iterations", iterations)
        self._tolerance = positive("certificate_tolerance", certificate_tolerance)
        self._reuse_tolerance = 5 * self._tolerance
        if reuse_tolerance is not None:
            self._reuse_tolerance = number("reuse_tolerance", reuse_tolerance, least=self._tolerance)
        self._decision_tolerance = number("decision_tolerance", decision_tolerance, least=0)

    @staticmethod
    def warm_up() -> None:
        """Compile or load the kernels, off the clock."""
        compile_kernels()

    def start(self, task: Task) -> None:
        super().start(task)
        loss, ambiguity = task.problem.loss, task.ambiguity
        self._atoms: Cover | AllSamples = AllSamples()
        if self._cover_radius != 0:
            cost = (ambiguity.order, ambiguity.metric)
            self._atoms = Cover(loss.sample_size, self._cover_radius, self._cover_norm, *cost)
        self._beyond = beyond_c_gen(loss, ambiguity)
        self._beyond += ["a loss that depends on the previous decision"] * (
            task.problem.switching is not None
        )
        self._certificates: CGen | EngineCertificates = (
            EngineCertificates(loss, self._usable_engine()) if self._beyond else CGen(loss, self._iterations)
        )
        # In a set narrower than one unit, every step would be short enough to end the round.
        self._shortest = self._decision_tolerance * min(self._geometry.diameter, 1.0)
        self._sizes = StepSizes(self._step_rule, self._step_size, self._geometry.diameter, self._shortest)
        self._x = self._geometry.first
        self._unit = 0.0
        self._limit_stops = 0
        # Bounds that only cut short a round's first long steps leave the paper's free problem as it is.
        self._confined = len(task.problem.decisions.A_eq) > 0

    def _add(self, samples: Array) -> None:
        self._atoms.add(samples)

    def _revise(self) -> Decision:
        if self.task.problem.switching is not None:
            self._certificates = EngineCertificates(self.task.problem.loss, self._usable_engine())
        inflation = self._atoms.transport if self._inflation == "transport" else self._atoms.radius
        ball = self.task.ball(
            self._atoms.centres, self._atoms.masses, self.task.radius(self._seen) + inflation
        )
        self._unit = self._unit or self._loss_unit(ball)
        unit = self._unit or 1.0
        best, steps, ended_projected = self._descend(ball, unit)
        self._confined |= ended_projected
        self._x = best.x
        self._limit_stops += best.gap > unit * self._reuse_tolerance
        extensions = [f"the engine in place of C-GEN, for {', '.join(self._beyond)}"] if self._beyond else []
        extensions += ["projection onto the decision set"] if self._confined else []
        diagnostics = {"steps": steps, "gap": best.gap, "limit_stops": self._limit_stops}
        return Decision(
            best.x.copy(),
            best.certificate,
            atoms=self._atoms.centres,
            weights=ball.weights,
            radius=ball.radius,
            diagnostics=diagnostics | self._certificates.diagnostics(),
            extension="; ".join(extensions) or None,
        )

    def _descend(self, ball: Ball, unit: float) -> tuple[Estimate, int, bool]:
        """Lines 4 to 16: the lowest certificate, the number of steps, and whether the last was projected."""
        tolerance, reuse_tolerance = unit * self._tolerance, unit * self._reuse_tolerance
        best = last = self._certificates.certify(self._x, ball, tolerance, tolerance)
        lengths: list[float] = []
        projected = False
        for alpha in self._sizes.round(self._steps):
            gradient = self._geometry.gradient(last.subgradient)
            direction = gradient / max(math.sqrt(gradient @ gradient), unit)
            x, projected = self._geometry.step(last.x, -alpha * direction)
            lengths.append(self._geometry.distance(x, last.x))
            last = self._certificates.certify(x, ball, tolerance, reuse_tolerance)
            best = last if last.certificate < best.certificate else best
            if lengths[-1] <= self._shortest:
                break
        self._sizes.adapt(gained=self._geometry.distance(best.x, self._x), travelled=sum(lengths))
        return best, len(lengths), projected

    def _loss_unit(self, ball: Ball) -> float:
        """What stands for 1 in the loss's units: 1 at the paper's sizes, and 0 while the loss is 0."""
        loss = self.task.problem.loss
        slope = self._geometry.gradient(loss.subgradient(self._x, ball.atoms, ball.weights))
        size = max(float(ball.weights @ np.abs(loss(self._x, ball.atoms))), float(np.linalg.norm(slope)))
        return size / float(np.clip(size, *PAPER_SIZES))
