"""What one learner does to its process, or says in an error, reaches no other match and no folder."""

import os
from contextlib import nullcontext

import pytest

import analysis
from testbed.messages import LONGEST_REASON, LONGEST_TRACEBACK
from testbed.tournament.execution import serial
from testbed.tournament.execution.sandbox import Sandbox
from testbed.tournament.plugins.packing import Packed

RUDE = """
    import enum, gc, io, os, random, resource, signal, sys, threading, time, warnings
    import threadpoolctl
    from toy import *

    def state():
        return repr([
            os.getcwd(), os.environ.get("RUDE"), sys.getrecursionlimit(), gc.isenabled(), np.geterr(),
            sys.stdout.closed, np.get_printoptions(), signal.getsignal(signal.SIGALRM), np.mean.__name__,
            signal.getitimer(signal.ITIMER_REAL), resource.getrlimit(resource.RLIMIT_NOFILE),
            Problem.first_decision.__name__, random.random(), np.random.rand(), len(sys.path) > 1,
            {each["num_threads"] for each in threadpoolctl.threadpool_info()},
            [each[0] for each in warnings.filters].count("error"),
            "rude" in [thread.name for thread in threading.enumerate()],
        ])

    class Witness(Mean):
        def decide(self):
            raise Unsupported(state())

    class Rude(Mean):
        def __init__(self, sandboxed):
            super().__init__()
            self.sandboxed = sandboxed
            os.chdir("elsewhere")

        def decide(self):
            os.environ["RUDE"] = "yes"
            sys.setrecursionlimit(700)
            gc.disable()
            np.set_printoptions(precision=1)
            signal.signal(signal.SIGALRM, lambda *_: 1 / 0)
            signal.alarm(100)
            resource.setrlimit(resource.RLIMIT_NOFILE, (500, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            threadpoolctl.threadpool_limits(2)
            np.random.seed(1)
            np.mean = Problem.first_decision = lambda *_: 0.0
            sys.path.clear()
            if self.sandboxed:
                sys.stdout.close()
                threading.Thread(target=time.sleep, args=[600], name="rude").start()
            else:
                sys.stdout = io.StringIO()
                sys.stdout.close()
            return Decision([0.0])

    class Word(enum.StrEnum):
        ODD = "caf\\udce9"

    class Wordy(Mean):
        def __init__(self, how):
            super().__init__()
            self.how = how

        def decide(self):
            if self.how == "records":
                return Decision([0.0], extension=Word.ODD, diagnostics={Word.ODD: 1})
            kind = Unsupported if self.how == "refuses" else ValueError
            raise kind("caf\\udce9\\0\\x1b[2J" + "long " * 200_000 + "end")
"""
STRICT = """
    import os, warnings
    from toy import *

    os.chdir(os.path.join(os.path.dirname(__file__), "elsewhere"))
    np.seterr(all="raise")
    warnings.simplefilter("error")

    class Strict(Mean):
        def decide(self):
            raise Unsupported(f"{os.listdir()} {np.geterr()['over']} {warnings.filters[0][0]}")
"""


@pytest.fixture(params=[False, True], ids=["serial", "sandboxed"])
def sandboxed(request, monkeypatch):
    """Whether learners play in a sandbox, as on Ray."""

    def events(match, prepared, allowance, each_round):
        return sandbox.events(Packed.of(prepared), Packed.of(match.learner_job()), allowance, False, id)

    sandbox = Sandbox()
    if request.param:
        monkeypatch.setattr(serial, "_events", events)
        monkeypatch.setattr(serial, "contained", lambda *_: nullcontext())
    yield request.param
    if request.param:
        sandbox.start().kill()


def test_a_rude_learner_reaches_no_other_match(project, sandboxed):
    project.write("rude.py", RUDE)
    project.write("strict.py", STRICT)
    project.write("elsewhere/mark", "")
    first, last = ({"use": "rude.py:Witness", "name": name, "shift": n} for n, name in enumerate("ab"))
    rude = {"use": "rude.py:Rude", "name": "Rude", "sandboxed": sandboxed}
    wordy = {"use": "rude.py:Wordy", "how": ["raises", "refuses", "records"]}
    learners = [first, rude, "strict.py", last, wordy]
    project.run(learner=learners, seeds=1, rounds=1)
    assert os.getcwd() == str(project.folder)
    results = {name: result for (_, name, _), result in project.results().items()}
    assert results["Rude"].status == "ok", results["Rude"].traceback
    assert results["a"].reason == results["b"].reason
    assert results["a"].reason.startswith(f"['{project.folder}', None")
    assert results["Strict"].reason == "['mark'] raise error"

    for how in ("raises", "refuses"):
        result = results[f"Wordy[how={how}]"]
        assert r"caf\udce9\x00\x1b[2J" in result.reason and result.reason.endswith("long end")
        assert len(result.reason) <= LONGEST_REASON and len(result.traceback or "") <= LONGEST_TRACEBACK
    assert results["Wordy[how=records]"].rows[-1]["extension"] == r"caf\udce9"
    assert len(analysis.load("out").matches) == 7
