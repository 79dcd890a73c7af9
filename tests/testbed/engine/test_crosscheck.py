"""A slice of the cross-check, which `benchmarks/simulations/crosscheck.py` runs at length."""

import runpy
import sys
from pathlib import Path
from unittest import mock

import pytest

from testbed import Solution

FOLDER = Path(__file__).parents[3] / "benchmarks/simulations"
with mock.patch.object(sys, "path", [str(FOLDER), *sys.path]):
    judge = runpy.run_path(str(FOLDER / "crosscheck.py"))["judge"]
FAMILIES = sys.modules["problems"].FAMILIES
FEWER_SEEDS = {"functions": 4, "chances": 6, "matrices": 4, "divergences": 6, "convex": 6}


@pytest.mark.parametrize("family", FAMILIES)
def test_cold_and_warm_answers_hold_against_a_second_formulation(family):
    verdicts = [judge(seed, family) for seed in range(FEWER_SEEDS.get(family, 8))]
    assert [told for kind, told in verdicts if kind not in ("held", "no reference")] == []
    assert sum(kind == "held" for kind, _ in verdicts) >= 0.75 * len(verdicts)


@pytest.mark.parametrize(
    "case",
    [(31053, "convex"), (50825, None), (51771, None)],
    ids=["a master that stalls", "a steep piece that the support just reaches", "an integer in millions"],
)
def test_the_cases_that_long_searches_found(case):
    assert judge(*case)[0] == "held"


@pytest.mark.parametrize("lie", ["value", "bound", "decision"])
def test_the_judge_notices_a_wrong_answer(monkeypatch, lie):
    honest = judge.__globals__["answer"]

    def answer(*given):
        best = honest(*given)
        more = abs(best.value) / 1000
        return {
            "value": Solution(best.x, best.value + more, best.lower_bound, "optimal"),
            "bound": Solution(best.x, best.value, best.lower_bound + more, "optimal"),
            "decision": Solution(1.01 * best.x, best.value, best.lower_bound, "optimal"),
        }[lie]

    monkeypatch.setitem(judge.__globals__, "answer", answer)
    assert judge(0, "portfolio")[0] == "false"
