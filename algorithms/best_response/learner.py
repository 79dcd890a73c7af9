"""Algorithm 1: the adversary's best response, one projected subgradient step, and the average."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from algorithms.best_response.gradient_bound import gradient_bound
from algorithms.best_response.oracle import budget_oracle, compile_kernels
from algorithms.parts.first_order import FirstOrderLearner
from algorithms.parts.samples import SampleBuffer
from algorithms.parts.step_lengths import GUARDED, StepGuard
from testbed import Decision, InputError, Task, Unsupported, worst_case
from testbed.learner_factory import remembers_settings
from testbed.model.arrays import Array, number
from testbed.model.ball import checked_support
from testbed.settings import flag, one_of, positive


class BestResponse(FirstOrderLearner):
    """Online best response: one subgradient step a round against the worst-case distribution.

    Round t takes the worst case Q_t at x_t, steps by x ← Π(x − D g / (G √t)) with g a subgradient under
    Q_t, and plays the mean of all iterates. The mean of f(x_t, Q_t) − f(z, Q_t) over T rounds is at most
    G D (1 + log T) / √T for every z. It gives no certificate. Chen, Fattahi and Shafiee, Wasserstein
    Distributionally Robust Online Learning.

    Its diagnostics are the `worst_case` at the iterate, not at the mean, and the `diameter` and `lipschitz`.

    oracle: where worst cases come from: the "engine", or the paper's much slower "budget" allocation.
    tolerance: the budget oracle's error, relative to the most a piece gains from a move of one radius.
    diameter: D, in units of the problem's scale. By default, a bound on the decision set's diameter.
        With this and `lipschitz` unset, steps follow the samples where the set is no guide, as `ogd`'s do.
    lipschitz: G, in the same units. By default, a bound over the whole decision set where the loss allows
        one, and otherwise "seen": the length of the longest subgradient so far.
    step_size: a factor on every step.
    average: play the mean of the iterates, as the paper does, or else the latest.
    engine: "auto" or "textbook", for oracle = "engine".

    >>> learner = BestResponse(step_size=0.3, lipschitz="seen")
    """

    state_attributes = "_samples _x _mean _t _diameter _lipschitz _bound _guard"

    @remembers_settings
    def __init__(
        self,
        *,
        oracle: str = "engine",
        tolerance: float = 1e-4,
        diameter: float | None = None,
        lipschitz: float | str | None = None,
        step_size: float = 1.0,
        average: bool = True,
        engine: str = "auto",
    ) -> None:
        super().__init__(engine=engine)
        self._oracle = one_of("oracle", oracle, ("engine", "budget"))
        self._tolerance = number("tolerance", tolerance, least=1e-7)
        self._given_diameter = None if diameter is None else positive("diameter", diameter)
        if isinstance(lipschitz, str) and lipschitz != "seen":
            raise InputError(f'lipschitz must be a number or "seen", not {lipschitz!r}')
        self._bounds_gradients = lipschitz is None
        self._given_lipschitz = None if lipschitz in (None, "seen") else positive("lipschitz", lipschitz)
        self._step_size = positive("step_size", step_size)
        self._average = flag("average", average)
        if oracle == "budget":
            compile_kernels()  # Here it is off the clock, and costs the default oracle nothing.

    def start(self, task: Task) -> None:
        super().start(task)
        self._extensions = self._departures()
        is_guarded = self._given_diameter is None and self._bounds_gradients
        self._guard = StepGuard(self._geometry) if is_guarded else None
        self._samples = SampleBuffer()
        self._x = self._mean = self._geometry.first
        self._t = 0
        self._diameter = self._given_diameter or self._geometry.diameter
        self._lipschitz = self._given_lipschitz or 0.0
        self._bound = gradient_bound(task, self._geometry) if self._bounds_gradients else None

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore({"guard": self._guard and self._guard.idle_state(), **state})

    def _add(self, samples: Array) -> None:
        if self._guard and self._guard.probe(self.task.problem.loss, samples):
            self._x, self._mean, self._t = self._geometry.first, self._geometry.first, 0
        self._samples.add(samples)
        if self._bound is not None:
            self._bound.add(samples)

    def _revise(self) -> Decision:
        loss = self.task.problem.loss
        ball = self.task.ball(self._samples.rows, None, self.task.radius(self._seen))
        worst = (
            budget_oracle(loss, self._x, ball, self._tolerance)
            if self._oracle == "budget"
            else worst_case(loss, self._x, ball, self._usable_engine())
        )
        gradient = self._geometry.gradient(worst.subgradient)
        self._t += 1
        step, latest = self._next_step(gradient), self._samples.rows[-1]
        guarded = self._guard.step(loss, self._x, latest, gradient, self._step_size) if self._guard else None
        self._x = self._geometry.step(self._x, -step * gradient)[0] if guarded is None else guarded
        # Guarded steps may start far away, so their mean weighs iterate t by t.
        self._mean = self._mean + (1 if guarded is None else 2) * (self._x - self._mean) / (self._t + 1)
        extensions = self._extensions + [GUARDED] * (guarded is not None and self._geometry.bounded)
        return Decision(
            (self._mean if self._average else self._x).copy(),
            atoms=self._samples.rows,
            radius=ball.radius,
            diagnostics={"worst_case": worst.value, "diameter": self._diameter, "lipschitz": self._lipschitz},
            extension="; ".join(extensions) or None,
        )

    def _next_step(self, gradient: Array) -> float:
        """η_t, after raising the estimates of G and D to what has been seen."""
        if self._given_lipschitz is None:
            bound = 0.0 if self._bound is None else self._bound.value
            self._lipschitz = max(self._lipschitz, bound, float(np.linalg.norm(gradient)))
        if self._given_diameter is None:
            self._diameter = max(self._diameter, self._geometry.distance(self._x, self._geometry.first))
        if self._lipschitz == 0:
            return 0.0
        return self._step_size * self._diameter / (self._lipschitz * math.sqrt(self._t))

    def _departures(self) -> list[str]:
        """How the task goes beyond the paper's assumptions; Unsupported where the oracle cannot follow."""
        ambiguity = self.task.ambiguity
        loss = self.task.problem.loss
        support = checked_support(ambiguity.support, loss.sample_size)
        if self._oracle == "engine":
            self._usable_engine()
        elif ambiguity.order != 1:
            raise Unsupported(f"the budget allocation of Theorem 7 is for order 1, not {ambiguity.order:g}")
        elif support is not None and not support.is_box:
            raise Unsupported(
                "the budget oracle maximises over norm balls, cut by no other support than a box"
            )
        elif loss.shape_in_sample == "convex":
            raise Unsupported(
                "the budget oracle climbs concave pieces, and this loss is convex in the sample"
            )
        else:
            ambiguity.metric.require_plain("the budget oracle")
        departures = {
            "unbounded decisions": not self._geometry.bounded,
            "transport costs or label flips": not ambiguity.metric.is_plain,
            "order inf": ambiguity.order == math.inf,
            "the budget oracle on a box support": self._oracle == "budget" and support is not None,
        }
        return [name for name, holds in departures.items() if holds]
