"""The CPU time of loading and reporting 3,600 matches of a portfolio, each in a new process.

python benchmarks/timings reporting FOLDER [PYTHON]

The matches are played into FOLDER unless it exists. PYTHON is the interpreter of another release, to time
beside this one. It then plays the matches, so that both can read them.
"""

import subprocess
import sys
from pathlib import Path

from dro_common import index

SKIPPED = ("robust_gap", "optimality_gap", "wasserstein_truth", "wasserstein_compression")
RADII = [1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1]
SPEC = {
    "name": "many",
    "rounds": 20,
    "checkpoints": 5,
    "seeds": 300,
    "referee": dict.fromkeys(SKIPPED, False),
    "scenario": {"use": "portfolio", "assets": 5, "truth_size": 200},
    "learner": ["equal-weights", "saa", "ogd", {"use": "full-dro", "radius": RADII}],
}
PLAY = f"import sys, testbed; testbed.run({SPEC}, sys.argv[1], serial=True, report=False)"
# The report's time includes its own loading, and the import of the libraries that draw.
TIME = """
import sys, tempfile, time, analysis
with tempfile.TemporaryDirectory() as out:
    began = time.process_time()
    analysis.load(sys.argv[1])
    loaded = time.process_time()
    analysis.report(sys.argv[1], notebook=False, out=out)
    print(f"load {loaded - began:5.2f} s   report {time.process_time() - loaded:5.2f} s")
"""


def main(folder: str, other: str | None = None) -> None:
    def show(label: str, python: str) -> None:
        print(f"{label:36}", end="", flush=True)
        subprocess.run([python, "-P", "-c", TIME, folder], check=True)

    if not Path(folder).exists():
        subprocess.run([other or sys.executable, "-P", "-c", PLAY, folder], check=True)
    Path(folder, index.INDEX).unlink(missing_ok=True)
    if other:
        show("The other release", other)
    show("Without the folder's index", sys.executable)
    index.refresh(Path(folder))
    show("With the index, as a run leaves it", sys.executable)


if __name__ == "__main__":
    main(*sys.argv[1:])
