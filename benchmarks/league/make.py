"""Play the second league afresh, replace its published results, and rewrite the tables of docs/league.md.

    dro-testbed data
    python benchmarks/league/make.py DIR

If it is interrupted, the same command resumes.
"""

import sys
from pathlib import Path

import page

import testbed
from testbed.tournament.published.packing import packed


def main(folder: str) -> None:
    for spec in page.SPECS.values():
        outcome = testbed.run({"extends": spec, "reference": False}, Path(folder, spec.stem), report=False)
        if outcome.failures:
            sys.exit("\n".join(["Nothing was published, since these matches failed:", *outcome.failures]))
        packed(outcome.folder).write(spec.with_suffix(".zip"))
    page.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
