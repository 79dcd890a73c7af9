"""The step sizes of Lemma VI.3, which start again in every round."""

import math
from collections.abc import Callable, Iterator

from algorithms.parts.geometry import FARTHEST
from testbed.saved.state import Stateful

#: α / M at step i = 0, 1, … of a round of `steps`.
STEP_RULES: dict[str, Callable[[int, int], float]] = {
    "harmonic": lambda i, steps: 1 / (i + 1),
    "constant": lambda i, steps: 1 / math.sqrt(steps),
}


class StepSizes(Stateful):
    """M should bound the distance from a round's first decision to its optimum.

    Unless it is `fixed`, it starts at the `diameter`. One sample soon moves the optimum far less than
    that, and a short round never reaches the small steps that it then needs, so M follows the rounds.
    """

    state_attributes = "_reach"

    def __init__(self, rule: str, fixed: float | None, diameter: float, shortest: float) -> None:
        self._rule = rule
        self._reach = fixed or diameter
        self._range = (fixed, fixed) if fixed else (10 * shortest, FARTHEST * diameter)

    def round(self, steps: int) -> Iterator[float]:
        return (self._reach * STEP_RULES[self._rule](i, steps) for i in range(steps))

    def adapt(self, gained: float, travelled: float) -> None:
        """After a round that `travelled` this far, and whose best decision lay `gained` from its first."""
        if gained > 0.3 * travelled:
            self._reach = min(2 * self._reach, self._range[1])
        elif gained < 0.03 * travelled:
            self._reach = max(self._reach / 4, self._range[0])
