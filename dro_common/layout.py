"""Where things are in a results folder. docs/tournaments.md describes each file."""

from pathlib import Path

MANIFEST = "tournament.json"
MATCHES, HISTORY, STREAMS, EARLIER = "matches", "history", "streams", "earlier"
REFERENCES = "references"

#: How a match can end.
STATUSES = ("ok", "skipped", "failed", "timeout")


def data_folder(run: Path) -> Path:
    """The folder with the matches, histories and streams of the run whose manifest is in `run`.

    An earlier run shares them with the folder in which it was played.
    """
    place = run.resolve()
    shares = place.parent.name == EARLIER and not (place / MATCHES).is_dir()
    return place.parents[1] if shares else run


def earlier_runs(folder: Path) -> list[Path]:
    """The runs that later ones have replaced in `folder`, oldest first."""
    runs = (manifest.parent for manifest in (folder / EARLIER).glob(f"*/{MANIFEST}"))
    return sorted(runs, key=lambda run: (len(run.name.partition("-")[0]), run.name))
