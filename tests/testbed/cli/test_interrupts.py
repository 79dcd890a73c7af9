"""Ctrl-C ends a command with one line and status 130, whatever the code that it lands in makes of it."""

import signal

import pytest

from testbed.cli.commands import main

PRESSED = """
    import signal
    from toy import *

    def press():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None  # as Numba does

    class InConstructor(Mean):
        def __init__(self):
            press()

    class InFinalizer(Mean):
        def __del__(self):
            if not hasattr(InFinalizer, "pressed"):
                InFinalizer.pressed = True
                signal.raise_signal(signal.SIGINT)

    class InEpisode(Line):
        def episode(self, rounds, rng):
            press()
"""


@pytest.mark.parametrize(
    ("command", "scenario"),
    [
        ("check pressed.py:InConstructor", ""),
        ("check importing.py", ""),
        ("run spec.toml --serial --learner pressed.py:InConstructor", "toy.py:Line"),
        ("run spec.toml --serial --learner pressed.py:InFinalizer", "toy.py:Line"),
        ("run spec.toml --serial", "pressed.py:InEpisode"),
        ("run spec.toml --dry-run", "pressed.py:InEpisode"),
    ],
)
def test_ctrl_c_ends_the_command(project, capsys, command, scenario):
    project.write("pressed.py", PRESSED)
    project.write("importing.py", "import pressed\npressed.press()")
    project.write("spec.toml", f'rounds = 2\nseeds = 1\nlearner = "toy.py:Mean"\nscenario = "{scenario}"')
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(command.split()) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    errors = capsys.readouterr().err.splitlines()
    assert len(errors) == 1 and errors[0].startswith("dro-testbed: Interrupted.")
    assert not list(project.folder.glob("results/*/matches/*"))
