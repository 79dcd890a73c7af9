"""How long the command takes to start, beside another installation of it.

    python benchmarks/timings startup OTHER_VENV/bin/dro-testbed

Each run plays one match of ten rounds into a new folder. The first run of each installation starts from an
empty Numba cache. CPU time is that of the command and of every process that it starts, Ray's included.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

SPEC = 'rounds = 10\nseeds = 1\ncheckpoints = 2\nscenario = "portfolio"\nlearner = "full-dro"\n'
RUN = ["run", "one.toml"]
FIRST = {"first run, compiling": [*RUN, "--serial", "--no-report"]}
CASES = {
    "--help": ["--help"],
    "serial, no report": [*RUN, "--serial", "--no-report"],
    "serial": [*RUN, "--serial"],
    "Ray, no report": [*RUN, "--no-report"],
    "Ray": RUN,
}


def timed(command: list[str], cache: Path) -> tuple[float, float]:
    """The wall and CPU seconds of a command in a new folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        Path(folder, "one.toml").write_text(SPEC)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        began, waited = time.perf_counter(), _waited_for()
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
        # Nobody waits for Ray's workers, so their time is read while they live.
        sampled: dict[int, float] = {}
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (process, *process.children(recursive=True)):
                    with suppress(psutil.Error):
                        sampled[each.pid] = sum(each.cpu_times()[:2])
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        if process.wait():
            output.seek(0)
            raise subprocess.SubprocessError(f"{command} failed:\n{output.read()}")
        return time.perf_counter() - began, max(sum(sampled.values()), _waited_for() - waited)


def _waited_for() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("other", help="the dro-testbed command of the installation to compare with")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--caches", type=Path, help="keep Numba's caches here; a later call skips the first run"
    )
    arguments = parser.parse_args()
    commands = {
        "other": str(Path(arguments.other).absolute()),
        "this": str(Path(sys.executable).with_name("dro-testbed")),
    }
    print(f"{'seconds':<22}", *(f"{side + ': wall':>11}{'CPU':>7}" for side in (*commands, "ratio")))
    with tempfile.TemporaryDirectory() as temporary:
        caches = (arguments.caches or Path(temporary)).absolute()
        for case, words in (({} if (caches / "this").exists() else FIRST) | CASES).items():
            times: dict[str, list[tuple[float, float]]] = {side: [] for side in commands}
            for _ in range(1 if case in FIRST else arguments.repeats):
                for side, command in commands.items():
                    times[side].append(timed([command, *words], caches / side))
            other, this = (
                [statistics.median(each) for each in zip(*runs, strict=True)] for runs in times.values()
            )
            ratios = f"{this[0] / other[0]:12.2f}{this[1] / other[1]:7.2f}"
            print(
                f"{case:<22}{other[0]:12.2f}{other[1]:7.2f}{this[0]:12.2f}{this[1]:7.2f}{ratios}", flush=True
            )


if __name__ == "__main__":
    main()
