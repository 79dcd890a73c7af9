"""Two Ray workers against one on long matches, and the referee's share of quickstart.

python benchmarks/timings workers      # about five minutes; it needs two idle cores
"""

import json
import tempfile
import time
from pathlib import Path

import testbed
from testbed.tournament.execution.ray_start import connected
from testbed.tournament.store import machine
from testbed.tournament.store.files import Store

MATCHES, MATCH_SECONDS = 12, 7


def spec(rounds: int, seeds: int) -> dict:
    """ONDA's cover is bounded, so the time of a match is about proportional to its rounds."""
    learner = {"use": "onda", "cover_radius": "auto"}
    return {"rounds": rounds, "seeds": seeds, "checkpoints": 1, "scenario": "quadratic", "learner": learner}


def timed_run(tournament: dict | str, **options) -> tuple[float, list]:
    """The wall time of a run into a new folder, and each match's entry with its result."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        outcome = testbed.run(tournament, folder, progress=False, **{"report": False} | options)
        seconds = time.perf_counter() - began
        if outcome.failures:
            raise SystemExit("\n".join(outcome.failures))
        listed = json.loads(Path(folder, "tournament.json").read_text())["matches"]
        store = Store(Path(folder))
        return seconds, [(match, store.read(match["key"])) for match in listed]


def speed_up() -> None:
    ((_, trial),) = timed_run(spec(500, 1), serial=True)[1]
    rounds = round(500 * MATCH_SECONDS / trial.rows[-1]["seconds"])
    starting, playing = {}, {}
    for workers in (1, 2):
        began = time.perf_counter()
        with connected(None, workers):
            timed_run(spec(10, 4 * workers))
            starting[workers] = time.perf_counter() - began
            playing[workers], played = timed_run(spec(rounds, MATCHES))
        work = sum(result.wall_seconds + result.reference_seconds for _, result in played)
        print(
            f"{workers} worker(s): {starting[workers]:.1f} s to start, {playing[workers]:.1f} s to play, "
            f"{work / MATCHES:.1f} s a match, busy for {work / workers / playing[workers]:.0%}"
        )
    overall = (starting[1] + playing[1]) / (starting[2] + playing[2])
    print(f"Two workers against one, {MATCHES} matches of {rounds:,} rounds: {playing[1] / playing[2]:.2f}×")
    print(f"  (target 1.7×); with Ray's start, {overall:.2f}×")


def referee_share() -> None:
    seconds, played = timed_run("quickstart", workers=2, report=True)
    shared = sum({(m["scenario"], m["seed"]): result.reference_seconds for m, result in played}.values())
    referee = shared + sum(result.referee_seconds for _, result in played)
    total = shared + sum(result.wall_seconds for _, result in played)
    print(f"quickstart: {seconds:.0f} s on two workers, with Ray's start and the report, already compiled")
    print(
        f"The referee's share: {referee:.1f} s of {total:.1f} s = {referee / total:.0%} (target: under 50%)"
    )


if __name__ == "__main__":
    print(f"{machine.cpu()}, {machine.hardware()['cores']} cores")
    speed_up()
    referee_share()
