"""The three real logs, and where they are."""

from pathlib import Path

EVENT_FILES = {
    "ml-latest-small": "ratings.csv",
    "movietweetings": "ratings.dat",
    "online-retail": "purchases.csv.gz",
}
ROOT = Path(__file__).resolve().parents[1]
DOWNLOADS = ROOT / "data"


def find_logs(root: Path = ROOT) -> Path | None:
    """The first of `data` and `../shared/data` that holds all three logs."""
    for folder in (root / "data", root.parent / "shared" / "data"):
        if all((folder / log / file).is_file() for log, file in EVENT_FILES.items()):
            return folder
    return None
