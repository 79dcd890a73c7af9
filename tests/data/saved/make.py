"""Writes VERSION.zip: learners saved in mid-stream by the installed release, and the decisions that followed.

Run it once for each release that changes the format, in a copy of this folder with a neutral path, since
saved code records where it was. Never write an archive again: users' files do not change either.
"""

import json
import math
import runpy
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

from algorithms.baselines import FullDRO
from scenarios.portfolio import Portfolio, SparsePortfolio
from testbed import Ambiguity, Box, Decision, Live, OnlineLearner, Polyhedron, PowerDecay, Problem, worst_case
from testbed.engine.incremental import SampleSolver
from testbed.model.radius import BoundedSupportRadius, DimensionFreeRadius, LightTailRadius, OndaRadius
from testbed.small_problems import small_problems, small_samples, wider_problems

FEW = {"clusters": 3}
LEARNERS = {
    **{name: {} for name in ("best-response", "full-dro", "ogd", "onda", "saa", "wasserstein-sgd")},
    **dict.fromkeys(("adaptive", "compression", "mro"), FEW),
    "ensemble": {"windows": [5, "all"]},
    "equal-weights": {},
}
ONLINE = {"use": "compression", "clustering": "online", "micro_clusters": 5, **FEW}
OPTIONS = [
    ("portfolio", {"use": "full-dro", "window": 8, "solve_every": 4, "engine": "textbook", "nodes": None}),
    ("portfolio", {"use": "saa", "half_life": 3}),
    ("portfolio", {"use": "adaptive", "half_life": 4, "spread": False, "solve_every": 2, **FEW}),
    ("transport costs", {"use": "adaptive", **FEW}),
    ("portfolio", ONLINE),
    ("portfolio", {**ONLINE, "online_rule": "printed", "inflation": "diameter"}),
    ("portfolio", {**ONLINE, "freeze_at": 3}),
    ("label flips", {**ONLINE, "clusters": 4}),
    ("portfolio", {"use": "compression", "freeze_at": 9, "drift_threshold": 0.05, **FEW}),
    ("portfolio", {"use": "compression", "clusters": "elbow", "max_clusters": 3}),
    ("transport costs", {**ONLINE, "clusters": "elbow", "max_clusters": 3, "micro_clusters": None}),
    ("portfolio", {"use": "compression", "clusters": "elbow", "max_clusters": 4}),
    ("bounded support", {"use": "compression", "clustering": "cover", "clusters": 5}),
    (
        "portfolio",
        {"use": "compression", "clustering": "fixed-radius", "cluster_radius": 0.4, "freeze_at": 4},
    ),
    ("portfolio", {"use": "mro", "clusters": "elbow", "max_clusters": 4, "restarts": 2}),
    (
        "portfolio",
        {"use": "mro", "outliers": "separate", "outlier_at": [0, 0, 0], "use_support": False, **FEW},
    ),
    ("order inf", {"use": "mro", "split_atoms": True, "inflation": "distance", **FEW}),
    ("quadratic", {"use": "onda", "steps": 3}),
    ("quadratic", {"use": "onda", "cover_radius": "auto", "cover_norm": "inf", "inflation": "radius"}),
    ("quadratic", {"use": "onda", "cover_radius": 0.3, "step_rule": "constant", "step_size": 0.2}),
    ("portfolio", {"use": "best-response", "lipschitz": "seen", "diameter": 2.0, "average": False}),
    ("quadratic", {"use": "best-response", "oracle": "budget", "lipschitz": 5.0, "tolerance": 1e-3}),
    ("quadratic", {"use": "ogd", "step_size": 0.3, "average": True}),
    ("portfolio", {"use": "wasserstein-sgd", "reach": 5, "average": False}),
    ("integer decisions", {"use": "ensemble", "members": ["ogd", "saa", {"use": "mro", **FEW}]}),
    ("portfolio", {"use": "ensemble", "members": [FullDRO, FullDRO(window=4)], "radius_factors": [1, 1, 2]}),
    (
        "portfolio",
        {"use": "ensemble", "members": [{"use": "ensemble", "windows": [4]}, "ogd"], "half_life": 5},
    ),
]
CONTEXTS = np.c_[np.arange(18) % 2, np.cos(np.arange(18))]
FROM_A_FILE = {
    "recent": "mine.py:Recent",
    "state": {"use": "mine.py:Mean", "rate": 0.5},
    "wrapper": "mine.py:Wrapper",
    "subclass": {"use": "mine.py:Padded", "pad": 2},
    "clustering": {"use": "compression", "clustering": "mine.py:ByRank"},
    "members": {"use": "ensemble", "members": ["mine.py:Recent", "mine.py:Padded", "mine.py:Mean", "ogd"]},
}


class Warm(OnlineLearner):
    """Holds a warm solver, and moves to the worst distribution of the round before."""

    def start(self, task):
        super().start(task)
        self.solver, self.worst = SampleSolver(task.problem, task.ambiguity, window=8, half_life=5), None

    def observe(self, samples):
        self.solver.add(samples)

    def decide(self):
        loss, x = self.task.problem.loss, self.solver.solve(0.1).x
        before = 0.0
        if self.worst is not None:
            atoms, weights = self.worst.distribution
            before = weights @ loss(self.x, atoms)
        self.x, self.worst = x, worst_case(loss, x, self.task.ball(self.solver.atoms))
        return Decision(x, before + self.solver.diagnostics()["solves"])


def modelled():
    x, level, u = cp.Variable(3, nonneg=True), cp.Variable(), cp.Parameter(3)
    risk = level + 4 * cp.pos(-u @ x - level)
    score = u[:2] @ x[:2] + level - u[2]

    def read(loss, *constraints):
        return Problem.from_cvxpy(loss, [x, level], u, [cp.sum(x) == 1, cp.abs(level) <= 2, *constraints])

    matrix = cp.bmat([[x[0], x[1]], [x[1], x[2]]])
    cones = [cp.sum(cp.entr(x)) >= 0.5, cp.lambda_max(matrix) <= 0.9, cp.PowCone3D(x[0], x[1], 0.1, 0.3)]
    terms = cp.sum_squares(x) + cp.norm1(x - 0.3) + cp.norm(x - 1) + cp.log_sum_exp(x)
    return {
        "cvxpy": read(risk + 0.1 * cp.norm(x), cp.norm(x) <= 0.8),
        "cones": read(risk, *cones),
        "terms": read(risk + 0.1 * terms),
        "huber": read(cp.huber(score, 0.2)),
    }


def cases():
    """Each name, with the learner, the problem, the ambiguity set and 17 samples."""
    rng, radius = np.random.default_rng(0), PowerDecay(0.1, 0.25)
    tasks = small_problems() | wider_problems()
    tasks |= {name: (problem, Ambiguity(radius)) for name, problem in modelled().items()}
    portfolio = tasks["portfolio"][0]
    balls = {
        "order inf": Ambiguity(radius, math.inf, support=Box(0, 1)),
        "light tails": Ambiguity(LightTailRadius(scale=0.1, dimension=3, beta=0.1)),
        "dimension-free": Ambiguity(DimensionFreeRadius(scale=0.1, beta_decay=1.5), norm=math.inf),
        "bounded radius": Ambiguity(BoundedSupportRadius(support=Box(0, 0.01), dimension=3)),
        "onda radius": Ambiguity(
            OndaRadius(dimension=3, c1=3), support=Polyhedron(0, A_ub=[1, 1, 1], b_ub=3)
        ),
        "radius as a function": Ambiguity(lambda count: 0.3 / math.sqrt(count)),
    }
    tasks |= {name: (portfolio, ambiguity) for name, ambiguity in balls.items()}

    def on(task):
        return *tasks[task], small_samples(*tasks[task], 17, rng)

    market, sparse = (
        scenario.episode(17, rng)
        for scenario in (Portfolio(assets=4), SparsePortfolio(assets=4, cardinality=2))
    )
    returns = pd.DataFrame(market.samples[:17], pd.bdate_range("2024-01-01", periods=17), list("ABCD"))
    for name, settings in LEARNERS.items():
        yield f"{name} on returns", {"use": name, **settings}, market.problem, market.ambiguity, returns
        yield f"{name} on cvxpy", {"use": name, **settings}, *on("cvxpy")
    for number, (task, learner) in enumerate(OPTIONS):
        yield f"{learner['use']} with options {number}", learner, *on(task)
    yield "cardinality", "full-dro", sparse.problem, sparse.ambiguity, sparse.samples[:17]
    for task in tasks:
        yield "code " * ("function" in task) + task, "full-dro", *on(task)
    for name, learner in FROM_A_FILE.items():
        yield f"code in a file, {name}", learner, *on("portfolio")
    script = runpy.run_path("mine.py", run_name="__main__")
    for name in ("Recent", "Wrapper", "Padded"):
        yield f"code in a script, {name}", script[name], *on("portfolio")
    yield "code in a script, solver", Warm, *on("portfolio")
    named = Problem(script["Named"](portfolio.loss, "risk"), portfolio.decisions)
    yield "code in a script, loss", "saa", named, *on("portfolio")[1:]
    costly = Portfolio(assets=4, trading_cost=0.002).episode(17, rng)
    for name in ("self-tuning", "contextual-dro", "divergence-dro", "buy-and-hold"):
        yield f"{name} on returns", name, market.problem, market.ambiguity, returns
        yield f"{name} with trading costs", name, costly.problem, costly.ambiguity, costly.samples[:17]
    for name in ("self-tuning", "contextual-dro"):
        yield f"{name} with contexts", name, market.problem, market.ambiguity, market.samples[:17]


def main():
    expected = {}
    name = f"{version('dro-testbed')}.zip"
    with zipfile.ZipFile(name, "x", zipfile.ZIP_DEFLATED) as archive, tempfile.TemporaryDirectory() as folder:
        for name, learner, problem, ambiguity, samples in cases():
            live = Live(learner, problem, ambiguity, seed=1)
            told = name.endswith("with contexts")
            for start, end in ((0, 6), (6, 13)):
                known = {"contexts": CONTEXTS[start:end], "next_context": CONTEXTS[end]} if told else {}
                live.update(samples[start:end], **known)
            live.save(path := Path(folder, "learner"))
            archive.writestr(f"{name}.live", path.read_bytes())
            rows = np.asarray(samples)[13:]
            contexts = CONTEXTS[14:].tolist() if told else [None] * len(rows)
            made = [live.decision]
            made += [live.update(row, next_context=each) for row, each in zip(rows, contexts, strict=True)]
            decisions = [{"x": each.x.tolist(), "certificate": each.certificate} for each in made]
            expected[name] = {"samples": rows.tolist(), "decisions": decisions, "contexts": contexts}
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    main()
