"""From a CVXPY expression of the decision to a `Formula`, which computes it without a solver."""

import math
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np

from testbed.model.algebra.expansion import Expansion, Forms
from testbed.model.algebra.forms import Form, affine_rows
from testbed.model.algebra.symbols import Symbols
from testbed.model.losses.formula import Formula, Step


def read_formula(node: Any, weights: np.ndarray, symbols: Symbols) -> Formula | None:
    """Of `weights` @ the flat `node`. None if one of its atoms cannot be made again from plain settings."""
    reader = _Steps(symbols)
    try:
        total = Form.total(zip(weights, reader(node).flat, strict=True))
        return Formula(tuple(reader.steps), reader.rows([total])[0])
    except (TypeError, ValueError):
        return None


class _Steps(Expansion):
    """Makes each nonlinear atom a step, whose results are new entries after the decision's."""

    def __init__(self, symbols: Symbols) -> None:
        super().__init__(symbols)
        self.steps: list[Step] = []
        self.entries = symbols.decision_size

    def rows(self, forms: list[Form]) -> np.ndarray:
        if not all(form.is_affine for form in forms):
            raise ValueError("a product of two entries")
        matrix, constants = affine_rows(forms, self.entries)
        return np.column_stack([constants, matrix])

    def _known_function(self, node: Any) -> Forms:
        arguments = [form for argument in node.args for form in self(argument).flat]
        settings = tuple(map(_plain, _settings(node)))
        shapes = tuple(argument.shape for argument in node.args)
        self.steps.append(Step(type(node).__name__, settings, shapes, self.rows(arguments)))
        self.entries += node.size
        return np.array([Form({(k,): 1.0}) for k in range(self.entries - node.size, self.entries)])


def _settings(node: Any) -> list[Any]:
    settings = list(node.get_data() or ())
    if isinstance(node, cp.atoms.GeoMean) and hasattr(node, "_keep"):  # Its data lack the weights of zero.
        settings[0] = np.zeros(len(node._keep))
        settings[0][node._keep] = node.p
    if isinstance(node, cp.atoms.PowerApprox) and node.p_used is not None:
        settings[0] = node.p_used  # The cones hold this fraction, and a bound needs the same function.
    return settings


def _plain(setting: Any) -> Any:
    if isinstance(setting, cp.Expression):
        setting = setting.value
    if isinstance(setting, np.ndarray | np.generic):
        setting = setting.tolist()
    if isinstance(setting, list | tuple):
        return tuple(map(_plain, setting))
    if setting is None or isinstance(setting, str | Integral):
        return setting
    if isinstance(setting, Real) and math.isfinite(setting):
        return float(setting)
    raise TypeError(f"{setting!r} is no plain setting")
