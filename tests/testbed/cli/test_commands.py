import subprocess
import sys

import pytest

from testbed.cli import main

SPEC = 'rounds = 6\nseeds = 2\nscenario = ["toy.py:Line"]\nlearner = [{}]'
OTHERS = """
    from toy import *

    class Raises(Mean):
        def decide(self):
            raise RuntimeError("no idea")

    class Unfit(Mean):
        def start(self, task):
            raise Unsupported("it needs two dimensions")
"""


@pytest.fixture
def command(project, capsys):
    def call(*arguments, learners=("toy.py:Mean",)):
        project.write("others.py", OTHERS)
        project.write(
            "spec.toml", SPEC.format(", ".join(each if "{" in each else repr(each) for each in learners))
        )
        status = main(arguments)
        return status, "".join(capsys.readouterr())

    return call


def test_run_prints_the_leaderboard_and_writes_the_report(project, command):
    status, text = command("run", "spec.toml", "--serial")
    assert status == 0
    assert "regret" in text
    assert "results/spec/plots" in text
    assert "results/spec/report.html" in text
    assert "Mean" in (project.folder / "results/spec/report.html").read_text(encoding="utf-8")


def test_a_flag_enters_one_more_learner_into_the_same_folder(command):
    command("run", "spec.toml", "--serial", "--no-report")
    entered = ["--learner", "others.py:Unfit", "--learner", "{use = 'toy.py:Mean', shift = 1}"]
    status, text = command("run", "spec.toml", "--serial", "--no-report", *entered)
    assert (status, "4 matches played, 2 reused" in text, "Mean[shift=1]" in text) == (0, True, True), text


def test_a_report_can_go_to_another_folder(project, command):
    command("run", "spec.toml", "--serial", "--no-report", "--out", "out")
    before = set(project.folder.glob("out/**/*"))
    assert command("report", "out", "--out", "elsewhere", "--no-notebook")[0] == 0
    assert (project.folder / "elsewhere/report.html").exists()
    assert set(project.folder.glob("out/**/*")) == before


@pytest.mark.parametrize("more", [[], ["--scenario", "portfolio"]])
def test_inspect_shows_what_is_read(project, command, more):
    rows = "".join(f"{2000 + i}-01-31,{100 + i % 3},{50 + i % 2},x\n" for i in range(60))
    project.write("p.csv", f"date,A,B,note\n{rows}")
    status, text = command("inspect", "p.csv", *more, "values=prices", 'columns=["A", "B"]')
    assert (status, "60 rows, from 2000-01-31" in text, "(2): A, B" in text) == (0, True, True), text


def test_a_failed_match_gives_status_1(command):
    status, text = command("run", "spec.toml", "--serial", "--no-report", learners=["others.py:Raises"])
    assert status == 1
    assert "Raises on Line, seed 1: failed in round 1: RuntimeError: no idea" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "did you mean 'quickstart'"),
        (["run", "spek.toml"], "did you mean 'spec.toml'"),
        (["run", "spec.toml", "--workers", "0"], "workers"),
        (["run", "spec.toml", "--out", "toy.py"], "is a file"),
        (["run", "spec.toml", "--out", "."], "holds other files"),
        (["report", "nowhere"], "nowhere"),
        (["list", "mor"], "did you mean 'mro'"),
        (["check", "toy.py:Mean", "shfit=1"], "did you mean 'shift'"),
        (["new", "learner", "toy"], "already exists"),
    ],
)
def test_bad_input_gives_status_2(command, arguments, message):
    status, text = command(*arguments)
    assert (status, message in text) == (2, True), text


def test_a_dry_run_tells_what_a_run_would_do_and_writes_nothing(project, command):
    learners = [
        "toy.py:Mean",
        "others.py:Unfit",
        "{use = 'toy.py:Mean', name = 'tuned', tune = {shift = [1, 2]}}",
    ]

    def verdict():
        return command("run", "spec.toml", "--out", "out", "--dry-run", learners=learners)[1]

    assert "14 to play, 0 to reuse, 2 to skip" in verdict()
    assert not (project.folder / "out").exists()
    command("run", "spec.toml", "--out", "out", "--serial", "--no-report")
    lines = verdict().splitlines()
    assert "reuse Mean on Line, seed 0" in lines
    assert "skip  Unfit on Line, seed 1: it needs two dimensions" in lines
    assert "play  tuned[shift=2] on Line, validation seed 1000004" in lines
    command("run", "spec.toml", "--out", "out", "--serial", "--no-report", learners=learners)
    assert "0 to play, 14 to reuse, 2 to skip" in verdict()


def test_a_new_learner_passes_the_check_and_a_broken_one_does_not(command):
    assert command("new", "learner", "my-idea")[0] == 0
    assert command("check", "my_idea.py:MyIdea")[0] == 0
    status, text = command("check", "others.py:Raises")
    assert (status, "no idea" in text) == (1, True)


def test_list_shows_learners_settings_specs_and_what_fits(command):
    status, text = command("list")
    assert status == 0
    assert all(
        word in text for word in ("best-response", "clusters=", "newsvendor", "quickstart", "skipped [")
    )
    assert "BROKEN" not in text
    rows = [line for line in text.splitlines() if line.startswith("custom, ")]
    assert len(rows) == 3 and all("fits" in row and "failed" not in row for row in rows)
    assert "skipped" in rows[0] and "no worst case over a Wasserstein ball" in text
    assert "[[learner]]" in command("list", "quickstart")[1]


def test_importing_the_package_loads_neither_ray_nor_plots():
    code = "import sys, testbed.cli; print({'ray', 'matplotlib', 'analysis'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
