"""Downloads the three real logs from their publishers into `data/`, for tests and benchmarks.

It is untried against the publishers: it was written without internet access, and tested against a
local stand-in. MovieLens is for non-commercial use, so read the terms that come with each log.
"""

import gzip
import hashlib
import sys
from collections.abc import Callable
from http.client import HTTPException
from io import BytesIO
from pathlib import Path
from urllib.request import urlopen
from zipfile import BadZipFile, ZipFile

from openpyxl import load_workbook

from benchmarks.real_logs import DOWNLOADS

SOURCES = {
    "ml-latest-small": "https://files.grouplens.org/datasets/movielens/ml-latest-small.zip",
    "movietweetings": "https://raw.githubusercontent.com/sidooms/MovieTweetings/master",
    "online-retail": "https://archive.ics.uci.edu/static/public/352/online+retail.zip",
}
# Of the copies behind the documented figures, before compression. Publishers may revise theirs.
SHA256 = {
    "ratings.csv": "80da8b3393dae325bbba5a31f291a6ba55d8d4f4396de3c456f2c1635b1b70e8",
    "movies.csv": "c47b783f23eb304413307e1bb05335e427737da20ec8d3c0e96335567dd5f3dc",
    "ratings.dat": "c0dd868c2632d10002ebc928ddc5345f33adeaa59eca52c2941c26a2c5e36fd6",
    "movies.dat": "e63fb84bc734e3c574f135634a40d3cbafab22b8f94f5fc0b80f80d1d2076efc",
    "purchases.csv.gz": "404c427338831c67d1a82811058f18c6c8989dca4c112a472740581f61177cbf",
}

Files = dict[str, bytes]


def _get(url: str) -> bytes:
    with urlopen(url, timeout=60) as response:
        return response.read()


def _movielens(url: str) -> Files:
    with ZipFile(BytesIO(_get(url))) as archive:
        names = "ratings.csv", "movies.csv", "README.txt"
        return {name: archive.read(f"ml-latest-small/{name}") for name in names}


def _movietweetings(url: str) -> Files:
    paths = "snapshots/100K/ratings.dat", "snapshots/100K/movies.dat", "LICENSE"
    return {Path(path).name: _get(f"{url}/{path}") for path in paths}


def _online_retail(url: str) -> Files:
    """Who bought what and when, once each. Returns, and sales with no customer, are left out."""
    with ZipFile(BytesIO(_get(url))) as archive:
        book = load_workbook(BytesIO(archive.read("Online Retail.xlsx")), read_only=True)
    rows = book.worksheets[0].values
    columns = next(rows)
    lines = dict.fromkeys(
        f"{int(sale['CustomerID'])},{sale['StockCode']},{sale['InvoiceDate']:%Y-%m-%d %H:%M:%S}\n"
        for sale in (dict(zip(columns, row, strict=False)) for row in rows)
        if sale.get("CustomerID") and sale["Quantity"] > 0
    )
    book.close()
    return {"purchases.csv.gz": "".join(["CustomerID,StockCode,InvoiceDate\n", *lines]).encode()}


_READERS: dict[str, Callable[[str], Files]] = {
    "ml-latest-small": _movielens,
    "movietweetings": _movietweetings,
    "online-retail": _online_retail,
}


def download(folder: Path, sources: dict[str, str]) -> list[str]:
    """Fetch the logs that `folder` lacks, and return why any failed. Each appears whole or not."""
    failures = []
    for log, url in sources.items():
        if (folder / log).exists():
            continue
        print(f"{log}: downloading {url}", flush=True)
        try:
            files = _READERS[log](url)
        except (OSError, HTTPException, BadZipFile, KeyError) as error:
            failures.append(f"{log}: cannot get it from {url}: {error}")
            continue
        (partial := folder / f"{log}.partial").mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            content = content.replace(b"\r\n", b"\n")
            if name in SHA256 and hashlib.sha256(content).hexdigest() != SHA256[name]:
                print(f"{log}: {name} differs from the copy behind the documented figures")
            stored = gzip.compress(content) if name.endswith(".gz") else content
            (partial / name).write_bytes(stored)
        partial.rename(folder / log)
    return failures


if __name__ == "__main__":
    print(__doc__)
    sys.exit("\n".join(download(DOWNLOADS, SOURCES)) or None)
