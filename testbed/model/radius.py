"""Radius schedules: the radius ε after n samples.

"Theorem" refers to Wang, Fochesato and Stellato, Fast Online Distributionally Robust Optimization via
Data Compression. Its schedules let the ball fail with probability β_n = beta · n^(−beta_decay), which
is summable when beta_decay > 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError
from testbed.model.arrays import assign, number, transport_cost, whole
from testbed.model.extent import bounding_box
from testbed.model.metric import Flip, Metric
from testbed.model.sets import Support

__all__ = [
    "SCHEDULES",
    "BoundedSupportRadius",
    "DimensionFreeRadius",
    "LightTailRadius",
    "OndaRadius",
    "PowerDecay",
    "Schedule",
]

Schedule = Callable[[int], float]


@dataclass(frozen=True)
class PowerDecay:
    """The radius ε = radius · n^(−decay) after n samples.

    Args:
        radius: The radius after one sample.
        decay: How fast it falls: 0 keeps it constant, and 0.5 halves it for four times the samples.

    >>> PowerDecay(radius=0.2, decay=0.5)(4)
    0.1
    """

    radius: float
    decay: float = 0.0

    def __post_init__(self) -> None:
        number("radius", self.radius, least=0)
        number("decay", self.decay, least=0)

    def __call__(self, samples: int) -> float:
        return float(self.radius * max(samples, 1) ** -self.decay)


@dataclass(frozen=True, kw_only=True)
class _FailureRate:
    beta: float = 0.05
    beta_decay: float = 2.0

    def __post_init__(self) -> None:
        if not 0 < number("beta", self.beta) < 1:
            raise InputError(f"beta is a probability of failure, strictly between 0 and 1, not {self.beta}")
        number("beta_decay", self.beta_decay, least=0)

    def _surprise_per_sample(self, samples: int) -> float:
        """log(1 / β_n) / n."""
        n = max(samples, 1)
        return (self.beta_decay * math.log(n) - math.log(self.beta)) / n


@dataclass(frozen=True, kw_only=True)
class LightTailRadius(_FailureRate):
    """Theorem 2.1: ε = scale · (log(1/β_n) / n)^(1 / max(d, 2p)), for dimension d and order p.

    The theorem leaves `scale` open: it depends on the tails. It prints the exponent min(p/d, 1/2), which
    is the rate of W_p^p; no n points approach a density in W_p faster than n^(−1/d). The two agree at
    order 1. Order ∞ takes the exponent of order 1.
    """

    scale: float
    dimension: int
    order: float = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        number("scale", self.scale, least=0)
        whole("dimension", self.dimension, 1)
        assign(self, order=number("order", self.order, least=1, infinite=True))

    def __call__(self, samples: int) -> float:
        root = max(self.dimension, 2 if self.order == math.inf else 2 * self.order)
        return float(self.scale * self._surprise_per_sample(samples) ** (1 / root))


@dataclass(frozen=True, kw_only=True)
class DimensionFreeRadius(_FailureRate):
    """Theorem 2.2: ε = scale · √(log(1/β_n) / n), for orders from 1 to 2. It leaves `scale` open.

    This ball need not hold the true distribution: its worst case bounds the true expected loss up to a
    residual of order 1/n, which no certificate includes.
    """

    scale: float
    order: float = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        number("scale", self.scale, least=0)
        if number("order", self.order, least=1, infinite=True) > 2:
            raise InputError(f"the dimension-free radius holds for orders from 1 to 2, not {self.order}")

    def __call__(self, samples: int) -> float:
        return self.scale * math.sqrt(self._surprise_per_sample(samples))


@dataclass(frozen=True, kw_only=True)
class BoundedSupportRadius(_FailureRate):
    """Theorem 4.1: ε = 2ρ (C n^(−1/d) + √d (2 log(1/β_n) / n)^(1/2p)), for an order p < d/2.

    2ρ is the longest side of the support, each side times its cost, and C depends on d and p alone. The
    theorem is for the ℓ2 norm, which bounds ℓ∞; for ℓ1 the radius is √d times as large. Where labels can
    flip, the sides are doubled and the flip's cost counts as one. A coordinate that varies but cannot move is
    refused. C grows as 2^(d/2p).
    """

    support: Support | None
    dimension: int
    order: float = 1
    norm: float = 2
    costs: ArrayLike | None = None
    flip: Flip | None = None
    beta_decay: float = 0.0
    _diameter: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        d = whole("dimension", self.dimension, 1)
        order, norm = transport_cost(self.order, self.norm)
        if order >= d / 2:
            raise InputError(
                f"the bounded-support radius needs an order below half the dimension ({d}), not {order:g}"
            )
        lower, upper = bounding_box(self.support, d)
        metric = Metric(norm, self.costs, self.flip)
        metric.require_size(d)
        if mixing := metric.mixing:  # The theorem applies to a box around the support's image.
            with np.errstate(invalid="ignore"):
                lower, upper = np.zeros(d), np.nansum(np.abs(mixing.matrix) * (upper - lower), axis=1)
            metric = Metric(norm, np.where(mixing.fixed, math.inf, 1.0), self.flip)
        rates, varies = metric.rates(d), upper > lower
        if self.flip is not None and self.flip.cost < math.inf:
            # A flip costs κ on top of the norm, which is at most twice the norm with κ as one more side.
            rates = 2 * rates
            rates[self.flip.coordinate] = self.flip.cost
        if (rates[varies] == math.inf).any():
            raise InputError(
                "the bounded-support radius needs a finite cost for each coordinate that varies: no ball "
                "holds the true distribution if mass cannot move between samples"
            )
        side = float(((upper - lower)[varies] * rates[varies]).max(initial=0.0))
        if side == math.inf:
            raise InputError("the bounded-support radius needs a support that is bounded on every side")
        assign(self, order=order, norm=norm, _diameter=side * (d if norm == 1 else math.sqrt(d)))

    def __call__(self, samples: int) -> float:
        d, p = self.dimension, self.order
        series = 1 / (1 - 2 ** (p - d / 2)) + 1 / (1 - 2**-p)
        try:
            mean = 2 ** ((d - 2) / (2 * p)) * series ** (1 / p) * max(samples, 1) ** (-1 / d)
        except OverflowError:
            raise InputError(f"the bounded-support radius overflows in dimension {d}") from None
        return float(self._diameter * (mean + (2 * self._surprise_per_sample(samples)) ** (1 / (2 * p))))


@dataclass(frozen=True, kw_only=True)
class OndaRadius:
    """Li and Martínez's radius (4), at their experiments' failure rate β_n = 0.95 e^(1 − √n).

    With r = log(c1 / β_n) / (c2 n), ε is r^(1 / max(2, dimension)) if r ≤ 1, and r^(1/a) otherwise.
    `c1` and `c2` are the constants of the concentration bound, and `a` > 1 the exponent of the tails.

    >>> round(OndaRadius(dimension=3)(100), 4)
    0.4602
    """

    dimension: int
    c1: float = 2.0
    c2: float = 1.0
    a: float = 2.0

    def __post_init__(self) -> None:
        whole("dimension", self.dimension, 1)
        for name, floor in (("c1", 0.95), ("c2", 0), ("a", 1)):
            if number(name, getattr(self, name)) <= floor:
                raise InputError(f"{name} must be greater than {floor}, not {getattr(self, name)}")

    def confidence(self, samples: int) -> float:
        """1 − β_n: the claimed probability that the ball holds the true distribution."""
        return 1 - math.exp(self._log_beta(samples))

    def __call__(self, samples: int) -> float:
        ratio = (math.log(self.c1) - self._log_beta(samples)) / (self.c2 * max(samples, 1))
        return float(ratio ** (1 / (max(2, self.dimension) if ratio <= 1 else self.a)))

    @staticmethod
    def _log_beta(samples: int) -> float:
        return math.log(0.95) + 1 - math.sqrt(max(samples, 1))


#: The schedules that a spec can name. Each takes keywords.
SCHEDULES: dict[str, Callable[..., Schedule]] = {
    "power": PowerDecay,
    "light-tail": LightTailRadius,
    "dimension-free": DimensionFreeRadius,
    "bounded-support": BoundedSupportRadius,
    "onda": OndaRadius,
}
