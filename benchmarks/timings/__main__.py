"""Run one timing, on one thread, under a line that names the machine. Without a name, list the timings.

    python benchmarks/timings [NAME [ARGUMENT ...]]

A timing is a script in this folder. Its docstring says what it measures, and which arguments it takes.
"""

import ast
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
SCRIPTS = {
    path.stem: path
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if path.stem != "__main__" and 'if __name__ == "__main__":' in path.read_text(encoding="utf-8")
}


def description(name: str) -> str:
    return ast.get_docstring(ast.parse(SCRIPTS[name].read_text(encoding="utf-8"))) or name


def main(name: str = "--help", *arguments: str) -> int | str:
    if name in ("-h", "--help"):
        print(__doc__)
        for known in SCRIPTS:
            print(f"{known:16}{description(known).splitlines()[0]}")
        return 0
    if name not in SCRIPTS:
        return f"There is no timing named {name!r}. The timings are: {', '.join(SCRIPTS)}."
    if {"-h", "--help"} & set(arguments):
        print(description(name))
        return 0
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} CPUs"
    print(f"dro-testbed {version('dro-testbed')}, Python {platform.python_version()}, {machine}", flush=True)
    # A process of its own, because libraries read their number of threads once, as they load.
    with subprocess.Popen([sys.executable, SCRIPTS[name], *arguments], env=os.environ | ONE_THREAD) as timing:
        try:
            return timing.wait()
        except KeyboardInterrupt:
            return timing.wait()  # The terminal interrupted it too, and it may have figures left to print.


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
