"""`make data`, against a stand-in for the publishers on loopback."""

import gzip
import hashlib
import threading
from datetime import datetime
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from zipfile import ZipFile

import pytest
from openpyxl import Workbook

from benchmarks.download import SHA256, SOURCES, download
from benchmarks.real_logs import find_logs

MORNING = datetime.fromisoformat("2010-12-01T08:26")
SALES = [
    ("InvoiceNo", "StockCode", "Quantity", "InvoiceDate", "CustomerID", "Country"),
    (1, "85123A", 6, MORNING, 17850, "France"),
    (1, 71053, 2, MORNING, 17850, "France"),
    (1, "85123A", 1, MORNING, 17850, "France"),
    ("C2", 22138, -1, MORNING, 17850, "France"),
    (3, 22138, 1, MORNING, None, "France"),
]


@pytest.fixture
def sources(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    (snapshot := tmp_path / "movietweetings/snapshots/100K").mkdir(parents=True)
    for path in (snapshot / "ratings.dat", snapshot / "movies.dat", snapshot / "../../LICENSE"):
        path.write_text(path.name)
    with ZipFile(tmp_path / "ml-latest-small", "w") as archive:
        for name in ("ratings.csv", "movies.csv", "README.txt", "tags.csv"):
            archive.writestr(f"ml-latest-small/{name}", f"{name}\r\n")
    book = Workbook()
    for row in SALES:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with ZipFile(tmp_path / "online-retail", "w") as archive:
        archive.write(tmp_path / "book.xlsx", "Online Retail.xlsx")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield {log: f"http://127.0.0.1:{server.server_port}/{log}" for log in SOURCES}
        server.shutdown()


def test_the_logs_arrive_in_the_form_that_the_tests_read(sources, tmp_path, capsys):
    assert download(data := tmp_path / "data", sources) == []
    assert (data / "ml-latest-small/ratings.csv").read_bytes() == b"ratings.csv\n"
    assert (data / "movietweetings/movies.dat").read_bytes() == b"movies.dat"
    assert gzip.decompress((data / "online-retail/purchases.csv.gz").read_bytes()) == (
        b"CustomerID,StockCode,InvoiceDate\n"
        b"17850,85123A,2010-12-01 08:26:00\n17850,71053,2010-12-01 08:26:00\n"
    )
    assert capsys.readouterr().out.count("differs") == len(SHA256)


def test_a_log_that_fails_leaves_nothing_and_only_it_is_fetched_again(sources, tmp_path, capsys):
    broken = sources | {"ml-latest-small": f"{sources['movietweetings']}/LICENSE"}
    (failure,) = download(data := tmp_path / "data", broken)
    assert failure.startswith("ml-latest-small: cannot get it")
    assert {path.name for path in data.iterdir()} == {"movietweetings", "online-retail"}
    capsys.readouterr()
    assert download(data, sources) == []
    assert capsys.readouterr().out.count("downloading") == 1


def test_the_logs_are_found_in_either_place_once_all_are_there(sources, tmp_path):
    clone, shared = tmp_path / "clone", tmp_path / "shared/data"
    download(clone / "data", {"movietweetings": sources["movietweetings"]})
    assert find_logs(clone) is None
    download(shared, sources)
    assert find_logs(clone) == shared
    download(clone / "data", sources)
    assert find_logs(clone) == clone / "data"


def test_the_hashes_are_those_of_the_real_logs(shared_data):
    for name, expected in SHA256.items():
        (path,) = shared_data.glob(f"*/{name}")
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        assert hashlib.sha256(content).hexdigest() == expected
