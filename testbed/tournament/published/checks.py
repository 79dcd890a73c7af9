"""Whether a scenario, as it would be played here, is the one that published results were played on."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.model.problem import stated_constraints
from testbed.scenario import Episode
from testbed.tournament.planning.plan import PlannedScenario
from testbed.tournament.referee.minima import Minima, Unknown, minima
from testbed.tournament.referee.scores import TERMS
from testbed.tournament.referee.streams import same_sums, stream_hash, stream_numbers, switching_sums
from testbed.tournament.rules import RefereeSettings, Rules
from testbed.tournament.spec.grids import plain
from testbed.tournament.store.manifest import scenario_table

#: Keys that change no number of a reported match, or that are compared in another way.
_FREE = ("use", "name", "seeds", "tuning", "rank_by", "score_group", "tolerated_violations", "keep_decisions")
#: The referee's settings that define a metric. The others only decide whether it is computed.
_DEFINING = ("truth_size", "transport_order", "dynamic_rounds")


def check_terms(scenario: PlannedScenario, published: dict[str, Any]) -> None:
    """Refuse settings or rules other than those of the `published` table. Files count by their streams."""
    cls = scenario.entry.plugin.cls
    named = (*getattr(cls, "path_settings", ()), *getattr(cls, "object_settings", ()))
    defaults = plain(scenario.entry.defaults | asdict(Rules(1)))

    def terms(table: dict[str, Any]) -> dict[str, Any]:
        found, referee = defaults | table, asdict(RefereeSettings()) | table.get("referee", {})
        found["checkpoints"] = list(Rules(found["rounds"], found["checkpoints"]).scored_rounds)
        found |= {f"referee.{key}": referee[key] for key in _DEFINING}
        return {key: value for key, value in found.items() if key not in (*_FREE, *named, "referee")}

    here, there = terms(plain(scenario_table(scenario))), terms(published)
    for key in dict.fromkeys(["rounds", *here, *there]):
        if here.get(key) != there.get(key):
            raise InputError(
                f"its stream or its rules have changed: `{key}` is {here.get(key)!r} here, "
                f"and {there.get(key)!r} in the reference"
            )


def difference(episode: Episode, rounds: int, stream: dict[str, Any]) -> str | None:
    """What tells `episode` from the published `stream`, beyond rounding, if anything does."""
    numbers = stream_numbers(episode)
    same_samples = stream_hash(numbers) == stream["hash"] or (
        stream["sums"] is not None and same_sums(numbers, stream["sums"][:3])
    )
    if rounds != stream["rounds"] or not same_samples:
        return "its samples differ"
    here, there = switching_sums(episode), (stream["sums"] or [])[3:]
    if len(here) != len(there) or not np.allclose(here, there, rtol=1e-7, atol=0):
        return "its cost of changing the decision differs"
    if (probe := stream["probe"]) is None:
        return None
    problem, x, seen = episode.problem, np.array(probe["x"]), episode.initial + rounds - 1
    if len(x) != problem.loss.decision_size:
        return "its decision has another size"
    is_known = problem.switching is None  # Otherwise the probe's losses followed a decision that it lacks.
    losses = problem.loss(x, episode.samples[max(seen - 9, 0) : seen + 1])
    if is_known and probe["loss"] is not None and not _close(losses[-1], probe["loss"], np.abs(losses).max()):
        return "its loss differs"
    if not math.isclose(episode.ambiguity.radius(seen), probe["radius"], rel_tol=1e-6):
        return "its radius differs"
    if (episode.truth is None) != (probe["out_of_sample"] is None):
        return "its true distribution differs"
    if episode.truth is not None:
        truth = episode.truth_at(rounds)
        losses = problem.loss(x, truth)
        if is_known and not _close(losses.mean(), probe["out_of_sample"], np.abs(losses).mean()):
            return "its true distribution or its loss differs"
        worst = max((g(x, truth) for g in stated_constraints(problem)), key=np.mean, default=None)
        if (worst is None) != (probe["violation"] is None) or (
            worst is not None and not _close(worst.mean(), probe["violation"], np.abs(worst).mean())
        ):
            return "its uncertain constraints differ"
    return None


def other_minimum(episode: Episode, rules: Rules, published: Minima) -> str | None:
    """Solve one published minimum again, which shows a change in the decision set."""
    last = published.get(rules.rounds, {})
    gap = next(
        (gap for gap in ("regret", "excess_risk", "optimality_gap", "robust_gap") if gap in last), None
    )
    if gap is None:
        return None
    switches: dict[str, Any] = dict.fromkeys(TERMS.keys() - {"certificate_gap"}, False) | {gap: True}
    alone = Rules(rules.rounds, 1, referee=replace(rules.referee, **switches))
    here, there = minima(episode, alone, {})[rules.rounds][gap], last[gap]
    if isinstance(here, Unknown) or isinstance(there, Unknown):
        return f"the minimum behind its {gap} is no longer found"
    # A minimum may be 0, so its accuracy is judged beside the size of the losses too.
    size = float(np.abs(episode.problem.loss(episode.problem.first_decision(), episode.samples)).mean())
    slack = 1e-4 * abs(there.upper) + 1e-6 * size * (rules.rounds if gap == "regret" else 1)
    if here.lower > there.upper + slack or there.lower > here.upper + slack:
        return f"the minimum behind its {gap} is {here.upper:.6g} here, and was {there.upper:.6g}"
    return None


def _close(here: float, there: float, size: float) -> bool:
    return bool(abs(here - there) <= 1e-7 * size)
