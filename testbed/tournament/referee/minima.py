"""The minima that gaps are measured from."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from testbed.engine import AtomSolver, Limits
from testbed.errors import InfeasibleError, InputError, SolverError, UnboundedError, Unsupported
from testbed.model.arrays import Array
from testbed.scenario import Episode
from testbed.tournament.rules import RefereeSettings, Rules

#: What can go wrong in the referee's own work. It costs a metric, with a note, and never the match.
FAULTS = (SolverError, InputError, Unsupported)


@dataclass(frozen=True)
class Minimum:
    """A minimum in [lower, upper], which are equal if it is exact."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Unknown:
    """A number that does not exist or was not found, and why."""

    reason: str


#: By checkpoint and by gap, the minimum that the gap is measured from.
Minima = Mapping[int, Mapping[str, Minimum | Unknown]]


def minima(episode: Episode, rules: Rules, known: Minima) -> Minima:
    """The minimum of each gap that is switched on, at each checkpoint. Those `known` need no solve."""
    settings, ambiguity, initial = rules.referee, episode.ambiguity, episode.initial
    found = {t: dict(known.get(t, {})) for t in rules.scored_rounds}

    def lacking(gap: str) -> list[int]:
        return [t for t in found if gap not in found[t]] if getattr(settings, gap) else []

    hindsight, exact = Minimiser(episode, settings), Minimiser(episode, settings)
    for t in lacking("regret"):
        found[t]["regret"] = _added(Minimum(0.0, 0.0), t, hindsight(episode.samples[initial:][:t], 0.0))
    for t in lacking("optimality_gap"):
        arrived = episode.samples[: initial + t - 1]
        found[t]["optimality_gap"] = exact(arrived, ambiguity.radius(len(arrived)))
    if episode.truth is not None:
        risk, robust = Minimiser(episode, settings), Minimiser(episode, settings)
        for t in lacking("robust_gap"):
            found[t]["robust_gap"] = robust(episode.truth_at(t), last_radius(episode, rules))
        if lacking("dynamic_regret"):
            total: Minimum | Unknown = Minimum(0.0, 0.0)
            for t, weight in sorted((rules.drawn_rounds() | dict.fromkeys(found, 1)).items()):
                best = risk(episode.truth_at(t), 0.0)
                total = _added(total, weight, best)
                if t in found:
                    found[t] = {"dynamic_regret": total, "excess_risk": best} | found[t]
        for t in lacking("excess_risk"):
            found[t]["excess_risk"] = risk(episode.truth_at(t), 0.0)
    return {t: {gap: best for gap, best in at.items() if getattr(settings, gap)} for t, at in found.items()}


def last_radius(episode: Episode, rules: Rules) -> float:
    return episode.ambiguity.radius(episode.initial + rules.rounds - 1)


def _added(total: Minimum | Unknown, weight: int, term: Minimum | Unknown) -> Minimum | Unknown:
    if isinstance(total, Unknown):
        return total
    if isinstance(term, Unknown):
        return term
    return Minimum(total.lower + weight * term.lower, total.upper + weight * term.upper)


class Minimiser:
    """Solves an episode's problem over a sequence of balls, each from the solution of the one before.

    A minimum pays nothing for changing the decision, so it is the same for every learner.
    """

    def __init__(self, episode: Episode, settings: RefereeSettings) -> None:
        limits = Limits(nodes=settings.nodes)
        self.solver = AtomSolver(
            episode.problem.settled(), episode.ambiguity, engine=settings.engine, limits=limits
        )
        self.last: tuple[Array, float, Minimum | Unknown] | None = None

    def __call__(self, atoms: Array, radius: float) -> Minimum | Unknown:
        """The least worst case over the ball around `atoms`, the episode's own, with equal weights."""
        if self.last is None or self.last[1] != radius or not _same(self.last[0], atoms):
            self.last = atoms, radius, self._solve(atoms, radius)
        return self.last[2]

    def _solve(self, atoms: Array, radius: float) -> Minimum | Unknown:
        try:
            best = self.solver.solve(atoms, None, radius)
        except UnboundedError:
            return Unknown("the referee's problem is unbounded, so there is no minimum")
        except InfeasibleError:
            return Unknown("the referee's problem is infeasible, so there is no minimum")
        except FAULTS as error:
            return Unknown(f"the referee's solve failed: {error}")
        return Minimum(float(best.value if best.status == "optimal" else best.lower_bound), float(best.value))


def _same(first: Array, second: Array) -> bool:
    return first is second or np.array_equal(first, second)
