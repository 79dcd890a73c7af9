"""The functions that an `ExpressionLoss` is made of, with their derivatives, at many samples at once.

Each takes arguments of shape (groups, width, k) and one setting, and has a value for each group and sample.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr, expit

from testbed.model.arrays import Array


class Jet(NamedTuple):
    """The `value`, with a width of 1, and the `slope` g. The Hessian is diag(`bend`) − `coupling` · g gᵀ."""

    value: Array
    slope: Array
    bend: Any = 0.0
    coupling: Any = 0.0


def _power(a: Array, p: float) -> Jet:
    a = a if p > 0 and p % 2 == 0 else np.where(a < 0, np.nan, a)
    return Jet(a**p, p * a ** (p - 1), p * (p - 1) * a ** (p - 2))


def _logistic(a: Array, _: float) -> Jet:
    return Jet(np.logaddexp(0, a), expit(a), expit(a) * expit(-a))


def _huber(a: Array, threshold: float) -> Jet:
    inner = a.clip(-threshold, threshold)
    return Jet(inner * (2 * a - inner), 2 * inner, 2.0 * (inner == a))


def _max(a: Array, _: float) -> Jet:
    chosen = np.arange(a.shape[1])[:, None] == a.argmax(axis=1, keepdims=True)
    return Jet(a.max(axis=1, keepdims=True), chosen * 1.0)


def _log_sum_exp(a: Array, _: float) -> Jet:
    top = a.max(axis=1, keepdims=True)
    powers = np.exp(a - top)
    total = powers.sum(axis=1, keepdims=True)
    return Jet(top + np.log(total), powers / total, powers / total, 1.0)


def _norm(a: Array, p: float) -> Jet:
    length = np.linalg.norm(a, p, axis=1, keepdims=True)
    inverse = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    shares, factor = np.abs(a) * inverse, (p - 1) * inverse
    return Jet(length, np.sign(a) * shares ** (p - 1), factor * shares.clip(1e-12) ** (p - 2), factor)


#: Saved files hold these names.
FUNCTIONS: dict[str, Callable[[Array, float], Jet]] = {
    "log": lambda a, _: Jet(np.log(a), 1 / a, -1 / a**2),
    "log1p": lambda a, _: Jet(np.log1p(a), 1 / (1 + a), -1 / (1 + a) ** 2),
    "exp": lambda a, _: Jet(*[np.exp(a)] * 3),
    "entr": lambda a, _: Jet(entr(a), -1 - np.log(a), -1 / a),
    "reciprocal": lambda a, _: Jet(1 / a, -1 / a**2, 2 / a**3),
    "power": _power,
    "logistic": _logistic,
    "huber": _huber,
    "max": _max,
    "log_sum_exp": _log_sum_exp,
    "norm": _norm,
}
