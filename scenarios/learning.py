"""Robust linear classification and regression. A row of data is features z, followed by a target y."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from scenarios.base import StreamScenario
from scenarios.laws import resampled
from scenarios.reader import Table, Target, category
from scenarios.reader.text import ASSUMED_ENCODING
from scenarios.samples import Samples
from scenarios.settings import refuse_unused
from scenarios.streams.replayed import held_out
from scenarios.streams.stream import Source, Stream
from testbed import AffinePieces, Ambiguity, Box, Episode, InputError, PowerDecay, Problem
from testbed.model.arrays import Array, number
from testbed.model.losses import Loss
from testbed.model.losses.links import Huber, Link, Logistic, PiecewiseLinear
from testbed.model.losses.score import ScoreLoss
from testbed.model.metric import Flip
from testbed.settings import listing, one_of, positive

AMBIGUITY = Ambiguity(PowerDecay(0.1), order=1, norm=2)
#: Each classifier's loss as a function of minus the margin.
LINKS = {"hinge": PiecewiseLinear(np.array([1.0, 0.0]), np.array([1.0, 0.0])), "logistic": Logistic()}


def hinge_loss(size: int) -> AffinePieces:
    """max(1 − x·u, 0), for u = y · (z, 1) and x = (weights, intercept)."""
    return AffinePieces(
        [-np.eye(size), np.zeros((size, size))], np.zeros((2, size)), np.zeros((2, size)), [1, 0]
    )


def margin_loss(size: int, link: Link) -> ScoreLoss:
    """link(−y (weights·z + intercept)), for u = (z, y) and x = (weights, intercept)."""
    last = np.eye(size)[-1]
    return ScoreLoss(link, -np.diag(1 - last), np.zeros(size), -last, 0, label=size - 1)


def squared_error(size: int, unit: float) -> ScoreLoss:
    """(unit · (y − weights·z − intercept))², for u = (z, y) and x = (weights, intercept)."""
    last = np.eye(size)[-1]
    return ScoreLoss(Huber(weight=unit**2), np.diag(1 - last), -last, last, 0)


def absolute_error(size: int, unit: float) -> AffinePieces:
    """unit · |y − weights·z − intercept|, for u = (z, y) and x = (weights, intercept)."""
    last = np.eye(size)[-1]
    A, a, b = -unit * np.diag(1 - last), unit * last, -unit * last
    return AffinePieces([A, -A], [a, -a], [b, -b], [0, 0])


def _bundled_set(name: str) -> Any:
    from sklearn import datasets  # Slow to import.

    # By default scikit-learn scales this set by statistics of all its rows, held-out ones included.
    settings = {"scaled": False} if name == "diabetes" else {}
    return getattr(datasets, f"load_{name.replace('-', '_')}")(**settings)


def standardisation(rows: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation; for a constant column, its mean and 1."""
    return rows.mean(axis=0), np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1.0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Supervised(StreamScenario):
    """The features, and a regression's target, are standardised by the initial samples alone, and the
    radius is in those units. A simulated stream fits no law: it draws rows with replacement, and alters no
    class label.
    Files are often sorted by their target, so tuning splits the rows in one fixed random order, unless the
    stream is "replay" or "bootstrap".

    target: the name of the column of `data` to predict (the last).
    categories: the features that are categories although written as numbers. Words always are.
    bound: each weight, and the intercept, lies within ± this (10; on bundled data 2, for iris 3). That
        cuts off no optimum under the default loss and radius, but may as the radius nears 0.
    """

    initial: int = 30
    dataset: str | None = None
    target: str | None = None
    categories: Sequence[str] | None = None
    bound: float | None = None

    list_settings = (*StreamScenario.list_settings, "categories")
    _stream_for_data = "shuffle"
    _bundled: ClassVar[tuple[str, ...]]
    _categorical: ClassVar[bool]

    def __post_init__(self) -> None:
        if self.bound is not None:
            positive("bound", self.bound)
        super().__post_init__()

    def _load(self) -> Samples:
        if self.data is None:
            refuse_unused("without data", target=self.target, categories=self.categories)
            name = (
                self._bundled[0] if self.dataset is None else one_of("dataset", self.dataset, self._bundled)
            )
            return Samples(self._bundled_rows(_bundled_set(name)))
        refuse_unused("with data", dataset=self.dataset)
        categories = [self.categories] if isinstance(self.categories, str | int) else self.categories or ()
        table = self._read(Target(self.target, self._categorical, categories))
        filled = table.filled(self.missing)
        if filled.columns[-1] != table.columns[-1]:
            raise InputError(f'the target "{table.columns[-1]}" has missing values: set missing = "drop"')
        if len(filled.columns) < 2:
            raise InputError(f"{table.source} needs at least one column of features beside the target")
        return Samples.of(self._with_target(filled))

    def _bundled_rows(self, bunch: Any) -> Array:
        return np.column_stack([bunch.data, bunch.target])

    def _with_target(self, table: Table) -> Table:
        """The table with its last column as the loss takes it."""
        return table

    def _source(self, rng: Generator) -> Source:
        rows = rng.permutation(self._data_rows)
        held = self.truth_size or held_out(len(rows))
        return Source(resampled(rows[held:]), rows[:held], fixed=(-1,) if self._categorical else ())

    def _check_supply(self) -> None:
        super()._check_supply()
        if (self.truth_size or 0) >= len(self._data_rows):
            raise InputError(f"truth_size must leave some of the {len(self._data_rows)} rows to draw from")

    def _order_to_split(self) -> NDArray[np.intp]:
        # Such files are often sorted by class or target, and then earlier rows are unlike later ones.
        order = super()._order_to_split()
        return order if self._kind.keeps_order else np.random.default_rng(0).permutation(order)

    def _finish(self, stream: Stream, loss: Loss, ambiguity: Ambiguity = AMBIGUITY) -> Episode:
        # The robust loss is at least 0.1 ‖x‖, and about 1 at x = 0, so 10 holds the optimum of any data.
        # So wide a box makes first-order steps far too long, and the bundled sets are known to need less.
        bound = self.bound or (10 if self.data is not None else 3 if self.dataset == "iris" else 2)
        first = np.zeros(loss.decision_size)
        return stream.episode(Problem(loss, Box(-bound, bound), initial=first), ambiguity)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Classification(_Supervised):
    """A linear classifier with the hinge or logistic loss, on a scikit-learn data set or a file, shuffled.

    The decision is the weights of the standardised features z, followed by the intercept. With the hinge loss
    and no flip_cost, a sample is y · (z, 1), and the adversary moves all of it continuously, the label y too,
    so the intercept is penalised like a weight. That is not the field's standard model, in which a sample is
    (z, y), features move and labels flip.

    loss: "hinge" or "logistic".
    flip_cost: asks for the standard model, in which flipping a label costs as much as moving the features
        this far; "inf" makes labels certain. The logistic loss always has that model, by default with cost 1.
    dataset: "breast-cancer" (the default), "wine", "iris" or "digits".
    positive: the class to tell from the rest (the last; needed if `data` has more than two).
    """

    loss: str = "hinge"
    flip_cost: float | str | None = None
    positive: str | float | None = None

    _bundled = ("breast-cancer", "wine", "iris", "digits")
    _categorical = True

    def __post_init__(self) -> None:
        one_of("loss", self.loss, LINKS)
        if self.flip_cost is not None and number("flip_cost", self.flip_cost, infinite=True) <= 0:
            raise InputError(f'flip_cost must be above 0, or "inf", not {self.flip_cost}')
        super().__post_init__()

    def _bundled_rows(self, bunch: Any) -> Array:
        return self._signed(super()._bundled_rows(bunch), [str(name) for name in bunch.target_names])

    def _with_target(self, table: Table) -> Table:
        name, classes = table.columns[-1], table.classes
        if table.source.endswith(ASSUMED_ENCODING) and _hangs_on_encoding(classes, self.positive):
            raise InputError(
                f'{table.source}: the classes in "{name}" are not plain ASCII, and which is which depends on '
                'the code page: set encoding, such as "cp1252", "cp1251", "gbk" or "shift_jis"'
            )
        if len(classes) > 2 and self.positive is None:
            remedy = "Choose one with positive, or another column with target"
            if len(classes) > min(100, len(table.values) / 2):
                pairs = (c for c, v in zip(table.columns, table.values.T, strict=True) if len(set(v)) == 2)
                likely = next((f', as in target = "{c.partition("=")[0]}"' for c in pairs), " with target")
                remedy = f"That is too many for a label. Name the column of labels{likely}"
            raise InputError(
                f'{table.source}: column "{name}" has the classes {listing(classes, 5)}. {remedy}'
            )
        signed = replace(table, values=self._signed(table.values, classes))
        return signed.noted(f'The class "{self._positive_in(classes)}" is +1, and any other is −1.')

    def _positive_in(self, classes: list[str]) -> str:
        return classes[-1] if self.positive is None else one_of("positive", category(self.positive), classes)

    def _signed(self, rows: Array, classes: list[str]) -> Array:
        wanted = self._positive_in(classes)
        signs = np.where(rows[:, -1] == classes.index(wanted), 1.0, -1.0)
        if np.ptp(signs) == 0:
            raise InputError(f'either every row or none is of the class "{wanted}": a classifier needs both')
        return np.column_stack([rows[:, :-1], signs])

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        mean, spread = standardisation(stream.seen[:, :-1])

        stream = stream.mapped(lambda rows: np.column_stack([(rows[:, :-1] - mean) / spread, rows[:, -1]]))
        size = len(mean) + 1
        if self.loss == "hinge" and self.flip_cost is None:
            signed = stream.mapped(lambda rows: np.column_stack([rows[:, -1:] * rows[:, :-1], rows[:, -1]]))
            return self._finish(signed, hinge_loss(size))
        flip = Flip(size - 1, number("flip_cost", self.flip_cost or 1, infinite=True))
        return self._finish(stream, margin_loss(size, LINKS[self.loss]), replace(AMBIGUITY, flip=flip))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Regression(_Supervised):
    """A linear regression with the absolute or squared error, on a scikit-learn data set or a file, shuffled.

    The decision is the weights of the standardised features, followed by the intercept. It predicts the
    standardised target, but the loss is in the target's own units. The adversary moves features and target.

    loss: "absolute", in a ball of order 1, or "squared", in one of order 2, since at order 1 its worst case
        is infinite.
    dataset: "diabetes".
    """

    loss: str = "absolute"

    _bundled = ("diabetes",)
    _categorical = False

    def __post_init__(self) -> None:
        one_of("loss", self.loss, ("absolute", "squared"))
        super().__post_init__()

    def _episode(self, stream: Stream, rng: Generator) -> Episode:
        mean, spread = standardisation(stream.seen)
        stream = stream.mapped(lambda rows: (rows - mean) / spread)
        if self.loss == "absolute":
            return self._finish(stream, absolute_error(len(mean), spread[-1]))
        return self._finish(stream, squared_error(len(mean), spread[-1]), replace(AMBIGUITY, order=2))


def _hangs_on_encoding(classes: list[str], positive: str | float | None) -> bool:
    """Whether another code page could merge the sorted `classes`, or make another the last."""
    if any("\ufffd" in name for name in classes):
        return True
    starts = [re.sub(r"[^\0-\x7f].*", "", name) for name in classes]
    doubtful = (b.startswith(a) or a.startswith(b) for a, b in pairwise(starts))
    return positive is None and starts != classes and any(doubtful)
