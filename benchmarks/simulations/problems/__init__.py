"""Random problems that cross all that the model offers with awkward data, each with a second formulation.

A family in `FAMILIES` draws a loss and a ball. `draw` adds terms and constraints from the tables in
`additions.py`. A new kind of loss or ball is a new family, and a new term or constraint a new line.
"""

import numpy as np

from problems.additions import with_additions
from problems.balls import convex, divergences, matrices
from problems.case import Case, pick
from problems.chances import chances
from problems.pieces import functions, pieces, portfolio, sums
from problems.scores import scores
from problems.stages import recourse

#: Each takes a generator, and returns a `Case` or a `Core` that still takes additions.
FAMILIES = {
    family.__name__: family
    for family in (
        pieces,
        sums,
        portfolio,
        scores,
        functions,
        chances,
        divergences,
        matrices,
        convex,
        recourse,
    )
}


def draw(seed: int, family: str | None = None) -> Case:
    rng = np.random.default_rng(seed)
    drawn = FAMILIES[family or pick(rng, FAMILIES)](rng)
    return drawn if isinstance(drawn, Case) else with_additions(drawn, rng)
