"""Memory stays bounded, whether a file is refused or read."""

import gzip
import io
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from app.domain.errors import InvalidInputError, TooLargeError
from app.files.limits import MIB
from tests.files.reading import check_events, check_items, events, uploaded, xlsx

SHEET = "xl/worksheets/sheet1.xml"
WORKBOOK = xlsx(["user", "item"], ["ann", "a"])


@pytest.fixture(autouse=True, scope="module")
def _lazy_imports_are_done():
    events(WORKBOOK)


@contextmanager
def memory_under(limit_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit_bytes
    finally:
        tracemalloc.stop()


def workbook_with(name, old, new):
    file = io.BytesIO()
    with ZipFile(io.BytesIO(WORKBOOK)) as source, ZipFile(file, "w", ZIP_DEFLATED) as target:
        for part in source.namelist():
            content = source.read(part)
            target.writestr(part, content.replace(old, new, 1) if part == name else content)
    return file.getvalue()


def zip_of(content):
    with ZipFile(file := io.BytesIO(), "w", ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", content)
    return file.getvalue()


def sheet_with(xml):
    return workbook_with(SHEET, b"</sheetData>", xml + b"</sheetData>")


TOO_LARGE = {
    "gzip of 10 GiB": (lambda: gzip.compress(b"a,1\n" * (MIB // 4)) * 10_240, "200 times"),
    "long line": (lambda: b"user,item\n" + b"x" * 30 * MIB, "line 2.*1,048,576 characters"),
    "long quoted cell": (lambda: b'user,item\n"' + (b'x","' * 5000 + b"\n") * 1500, "line 2"),
    "long json line": (lambda: b'{"user": "' + b"x" * 30 * MIB, "1,048,576 characters"),
    "long json record": (lambda: b'[{"user": "' + b"x" * 30 * MIB, "1,048,576 characters"),
    "many columns": (lambda: b"user,item" + b",x" * 1000, "1,000 columns"),
    "many keys": (lambda: b"".join(b'{"k%d": 1}\n' % n for n in range(5000)), "1,000 columns"),
    "nested line": (lambda: b'{"a":' * 65 + b"1" + b"}" * 65, "64 deep"),
    "deeply nested line": (lambda: b'{"a":' * 100_000 + b"1" + b"}" * 100_000, "64 deep"),
    "deeply nested array": (lambda: b"[" * 30 * MIB, "64 deep"),
    "zip bomb": (lambda: sheet_with(b" " * 40 * MIB), "200 times"),
    "zipped table": (lambda: zip_of(b"a,1\n" * 10 * MIB), "200 times"),
    "long sheet row": (lambda: sheet_with(b"<row>" + b"<c/>" * MIB + b"</row>"), "too large"),
    "far sheet row": (lambda: sheet_with(b'<row r="2000000000"/>'), "1,048,576 rows"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_file_past_a_limit_is_refused_in_little_memory(name):
    make, limit = TOO_LARGE[name]
    with (
        uploaded(make()) as path,
        memory_under(16 * MIB),
        pytest.raises(TooLargeError, match=limit),
    ):
        check_events(path, skip_bad_lines=True)


def test_a_workbook_may_not_define_entities():
    content = workbook_with(SHEET, b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet')
    with pytest.raises(InvalidInputError, match="document type"):
        events(content)


@pytest.mark.parametrize(
    ("check", "header", "row"),
    [
        (check_events, "user,item,time", "{0:0200},{0:0200},1700000000"),
        (check_events, "user,item", "{0:0200},{0:0200}"),
        (check_items, "item,title", "{0:0200},{0:0200}"),
    ],
)
def test_a_file_is_not_held_in_memory(check, header, row, monkeypatch):
    monkeypatch.setattr("app.files.events.read.CHUNK_EVENTS", 1000)
    content = "\n".join([header, *map(row.format, range(25_000))])
    with uploaded(content) as path, memory_under(len(content) / 2), check(path) as checked:
        assert sum(map(len, checked.chunks())) == 25_000


def test_the_options_import_no_heavy_library():
    code = "import sys, app.files.options; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "openpyxl", "charset_normalizer"} & set(loaded)
