"""The classes that a saved file can name. Each has a tag, and is rebuilt from its constructor's arguments.

Files hold the tags and the names of the fields, so neither may ever change, whatever becomes of the class.
A new field needs a default, since older files lack it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from testbed.engine import AtomSolver, Limits, SampleSolver, Solution, WorstCase
from testbed.errors import Unsupported
from testbed.learner import Decision, ScaledRadius, Task
from testbed.model import cone_kinds, radius
from testbed.model.ambiguity import Ambiguity
from testbed.model.ball import Ball, Distribution
from testbed.model.chance import Chance
from testbed.model.cones import Cones
from testbed.model.convex_set import ConvexSet
from testbed.model.divergence import DivergenceBall
from testbed.model.holdings import Holdings
from testbed.model.losses import AffinePieces, FunctionPieces, Piece, QuadraticPieces, SumOfMaxima
from testbed.model.losses.blocks import Blocks
from testbed.model.losses.decision_terms import ConicTerm, MaximaTerm, NormTerm, SquaresTerm
from testbed.model.losses.expression import ExpressionLoss, Layer, Polynomials
from testbed.model.losses.formula import Formula, Step
from testbed.model.losses.links import Huber, Logistic, PiecewiseLinear
from testbed.model.losses.penalised import Penalised
from testbed.model.losses.recourse import Recourse, SecondStage
from testbed.model.losses.score import ScoreLoss
from testbed.model.losses.sums import ExpandedSum
from testbed.model.metric import Flip, Metric
from testbed.model.problem import Problem
from testbed.model.sets import Box, Cardinality, Polyhedron
from testbed.model.switching import Switching
from testbed.saved import solvers


@dataclass(frozen=True)
class Kind:
    """`make`, or else `cls`, takes the `fields` as keywords. Each is an attribute, unless `read` finds it."""

    cls: type
    fields: str
    make: Callable[..., Any] | None = None
    read: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)

    def fields_of(self, thing: Any) -> dict[str, Any]:
        names = self.fields.split()
        return {name: self.read[name](thing) if name in self.read else getattr(thing, name) for name in names}

    def build(self, fields: Mapping[str, Any]) -> Any:
        return (self.make or self.cls)(**fields)


def _problem(**fields: Any) -> Problem:
    later = {name: fields.pop(name, None) for name in ("shapes", "switching", "previous", "holdings")}
    later["chances"] = tuple(fields.pop("chances", ()))
    return Problem(**fields)._with(**later)


def _set(cls: type, fields: str) -> Kind:
    """A set in full form is saved with its size, and comes back in full form."""

    def make(size: int | None, **arguments: Any) -> Polyhedron:
        return cls(**arguments) if size is None else cls(**arguments).sized(size)

    def size(given: Polyhedron) -> int | None:
        shapes = {given.lower.shape, given.upper.shape, given.A_eq.shape[1:], given.A_ub.shape[1:]}
        return len(given.lower) if len(shapes) == 1 else None

    return Kind(cls, f"{fields} size", make, {"size": size})


def _sum_of_maxima(blocks: Blocks) -> SumOfMaxima:
    loss = object.__new__(SumOfMaxima)  # Its constructor takes dense terms, which can be far larger.
    loss._store(blocks)
    return loss


def _distribution_of(worst: WorstCase) -> Distribution | None:
    try:
        return worst.distribution
    except Unsupported:
        return None


def _solver(cls: type, settings: str) -> Kind:
    def make(state: Any, **arguments: Any) -> Any:
        return solvers.restored(cls(**arguments), state)

    read = {name: solvers.reader(name) for name in settings.split()}
    return Kind(cls, f"{settings} state", make, read | {"state": solvers.state_of})


_PROBLEM = "loss decisions constraints scale initial shapes switching previous holdings chances"
_DECISION = "x certificate certificate_samples atoms weights radius diagnostics extension"

KINDS = {
    "Problem": Kind(Problem, _PROBLEM, _problem),
    "Chance": Kind(Chance, "excess level"),
    "Switching": Kind(Switching, "base costs coordinates size first"),
    "Holdings": Kind(Holdings, "assets weights alpha periods_per_year trading_cost rebalance_every"),
    # Losses
    "AffinePieces": Kind(AffinePieces, "A a b c"),
    "QuadraticPieces": Kind(QuadraticPieces, "A a b c Q C"),
    "FunctionPieces": Kind(
        FunctionPieces, "pieces decision_size sample_size lipschitz_bound smoothness_bound"
    ),
    "Piece": Kind(Piece, "value grad_x grad_u vectorized"),
    "SumOfMaxima": Kind(SumOfMaxima, "blocks", _sum_of_maxima),
    "ExpandedSum": Kind(ExpandedSum, "A a b c terms"),
    "Blocks": Kind(Blocks, "first_piece first_entry coordinate A a b c sample_size"),
    "ScoreLoss": Kind(ScoreLoss, "link A a b c label linear constant"),
    "Logistic": Kind(Logistic, "weight"),
    "Huber": Kind(Huber, "threshold weight"),
    "PiecewiseLinear": Kind(PiecewiseLinear, "slopes offsets"),
    "ExpressionLoss": Kind(ExpressionLoss, "layers total origin basis sample_size sign reason"),
    "Layer": Kind(Layer, "function setting width arguments varies"),
    "Polynomials": Kind(Polynomials, "factors matrix"),
    "Recourse": Kind(Recourse, "stage sides"),
    "SecondStage": Kind(SecondStage, "matrix costs"),
    "Penalised": Kind(Penalised, "loss terms"),
    "NormTerm": Kind(NormTerm, "matrix constants"),
    "SquaresTerm": Kind(SquaresTerm, "matrix constants"),
    "MaximaTerm": Kind(MaximaTerm, "matrix constants groups"),
    "ConicTerm": Kind(ConicTerm, "cones formula"),
    "Formula": Kind(Formula, "steps weights"),
    "Step": Kind(Step, "name settings shapes matrix"),
    # Sets
    "Polyhedron": _set(Polyhedron, "lower upper A_eq b_eq A_ub b_ub integer cardinality"),
    "Box": _set(Box, "lower upper"),
    "Cardinality": Kind(Cardinality, "limit among"),
    "ConvexSet": Kind(ConvexSet, "polyhedron cones"),
    "Cones": Kind(Cones, "matrix constants cones size"),
    "Zero": Kind(cone_kinds.Zero, "size"),
    "Nonnegative": Kind(cone_kinds.Nonnegative, "size"),
    "SecondOrder": Kind(cone_kinds.SecondOrder, "size"),
    "Rotated": Kind(cone_kinds.Rotated, "size"),
    "Exponential": Kind(cone_kinds.Exponential, "size"),
    "Power": Kind(cone_kinds.Power, "size shares"),
    "Semidefinite": Kind(cone_kinds.Semidefinite, "size"),
    # Balls and their radii
    "Ambiguity": Kind(Ambiguity, "radius order norm support costs flip"),
    "Ball": Kind(Ball, "atoms weights radius order norm support costs flip"),
    "DivergenceBall": Kind(DivergenceBall, "atoms weights radius divergence"),
    "Distribution": Kind(Distribution, "atoms weights"),
    "Metric": Kind(Metric, "norm costs flip"),
    "Flip": Kind(Flip, "coordinate cost"),
    "PowerDecay": Kind(radius.PowerDecay, "radius decay"),
    "LightTailRadius": Kind(radius.LightTailRadius, "scale dimension order beta beta_decay"),
    "DimensionFreeRadius": Kind(radius.DimensionFreeRadius, "scale order beta beta_decay"),
    "BoundedSupportRadius": Kind(
        radius.BoundedSupportRadius, "support dimension order norm costs flip beta beta_decay"
    ),
    "OndaRadius": Kind(radius.OndaRadius, "dimension c1 c2 a"),
    "ScaledRadius": Kind(ScaledRadius, "factor schedule"),
    # What a learner may hold
    "Task": Kind(Task, "problem ambiguity rounds rng seen context contexts previous"),
    "Decision": Kind(Decision, _DECISION),
    "Limits": Kind(Limits, "nodes seconds gap second_search"),
    "Solution": Kind(Solution, "x value lower_bound status route"),
    "WorstCase": Kind(WorstCase, "value subgradient distribution", read={"distribution": _distribution_of}),
    "AtomSolver": _solver(AtomSolver, "problem ambiguity engine limits divergence"),
    "SampleSolver": _solver(SampleSolver, "problem ambiguity engine limits window half_life divergence"),
}
TAGS = {kind.cls: tag for tag, kind in KINDS.items()}
