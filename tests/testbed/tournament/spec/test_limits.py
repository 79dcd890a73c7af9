"""What is too large or too deep is refused in words, before it is built."""

import pytest

from scenarios.streams.simulated import Simulated
from testbed import InputError
from testbed.cli.commands import main
from testbed.tournament.spec import parse

DEEP = {
    "lists": "seeds = " + "[" * 5000 + "]" * 5000,
    "few lists": "seeds = " + "[" * 60 + "]" * 60,
    "tables": "referee = " + "{a = " * 5000 + "1" + "}" * 5000,
    "a dotted key": "a." * 100_000 + "a = 1",
    "a quoted header": "[" + '"a" . ' * 100_000 + "a]",
}


@pytest.mark.parametrize("how", DEEP)
def test_a_deeply_nested_file_is_refused(project, how):
    with pytest.raises(InputError, match=r"deep.toml: .* nested too deeply"):
        parse.load_spec(project.write("deep.toml", DEEP[how]))


def test_deep_nesting_is_refused_in_a_dict_on_the_command_line_and_in_a_chain_of_files(project, capsys):
    circle = {"use": "saa"}
    circle["tune"] = circle
    with pytest.raises(InputError, match="nested too deeply"):
        project.run(learner=circle)
    assert main(["check", "saa", DEEP["lists"].replace(" ", "")]) == 2
    assert "nested too deeply" in capsys.readouterr().err
    for number in range(60):
        project.write(f"{number}.toml", f'extends = "{number + 1}.toml"')
    with pytest.raises(InputError, match="levels of nesting"):
        parse.load_spec("0.toml")


@pytest.mark.parametrize("text", ["seeds = " + "9" * 5000, "seeds = " + "x" * 100_000])
def test_a_very_long_value_gets_a_short_message(project, text):
    with pytest.raises(InputError) as refusal:
        parse.load_spec(project.write("long.toml", text))
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": {"use": "portfolio", "initial": 10**9}},
        {"scenario": {"use": "portfolio", "initial": 4 * 10**6}, "rounds": 2 * 10**6},
        {"scenario": ["portfolio", {"use": "portfolio", "rounds": 10**8}]},
        {"seeds": range(10**30)},
        {"checkpoints": range(1, 10**12)},
        {"learner": {"use": "saa", "radius": range(10**30)}},
    ],
)
def test_a_size_is_refused_before_a_sample_is_drawn(project, monkeypatch, change):
    monkeypatch.setattr(Simulated, "play", lambda *_: pytest.fail("a stream was drawn"))
    with pytest.raises(InputError, match="more than the limit"):
        project.run(**{"scenario": "portfolio", "learner": "saa"} | change)


def test_too_many_matches_are_refused_before_the_later_tables_are_read(project):
    with pytest.raises(InputError, match="matches are more than the limit"):
        project.run(seeds=100_000, learner=[{"use": "saa", "radius": range(11)}, "no such learner"])


def test_a_users_wide_scenario_is_refused_on_one_round(project, monkeypatch):
    from testbed.tournament.spec.limits import LIMITS

    monkeypatch.setitem(LIMITS, "numbers in a stream", 400)
    source = "import toy\nclass Wide(toy.Line):\n    def episode(self, rounds, rng):\n        "
    project.write(
        "wide.py", source + "open(f'drew {rounds}', 'w')\n        return super().episode(rounds, rng)"
    )
    with pytest.raises(InputError, match="numbers in a stream"):
        project.run(scenario="wide.py:Wide", rounds=500)
    assert [path.name for path in project.folder.glob("drew*")] == ["drew 1"]
