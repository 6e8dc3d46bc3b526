"""However a table is saved, it gives the same events."""

import csv
import gzip
import io
import json
import random
import sys
from datetime import datetime
from decimal import Decimal
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from app.domain.errors import InvalidInputError
from app.domain.events import Event
from tests.conftest import unavailable
from tests.files.reading import check_events, events, items, read, us, xlsx

NAMES = ["user_id", "item_id", "rating", "timestamp"]
ROWS = [["007", "0104257", 4.5, "2024-04-25 10:30:00"], ["Zoë", "café", 3, "2024-03-04 08:00:00"]]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
EXPECTED = [
    Event("007", "0104257", 4.5, us(2024, 4, 25, 10, 30)),
    Event("Zoë", "café", 3.0, us(2024, 3, 4, 8)),
]


def table(delimiter=",", rows=(NAMES, *ROWS)):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def zipped(files):
    file = io.BytesIO()
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


CSV = table()
FILES = {
    "csv": CSV,
    "tsv": table("\t"),
    "colons": table("::", ROWS),
    "pipes": table("|"),
    "padded": table(" , "),
    "no header": table(",", ROWS),
    "semicolons and decimal commas": table(";").replace("4.5", "4,5"),
    "quoted decimal commas": CSV.replace("4.5", '"4,5"'),
    "all quoted": table(",", [[f'"{cell}"' for cell in row] for row in (NAMES, *ROWS)]),
    "excel's hint": "sep=;\n" + table(";"),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "trailing delimiters": CSV.replace("\n", ",\n"),
    "title rows": "Ratings, April\nExported 2024-05-01\n\n" + CSV,
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,,\n , , , \n"),
    "joined files": "\ufeff"
    + table(",", [NAMES, ROWS[0]])
    + "\ufeff"
    + table(",", [NAMES, ROWS[1]]),
    "other order": table(",", [row[::-1] for row in (NAMES, *ROWS)]),
    "other names": table(",", [["Customer ID", "SKU", "Stars (1-5)", "watched_at"], *ROWS]),
    "date and time apart": CSV.replace("timestamp", "date,time").replace(" ", ","),
    "jsonl": "\n".join(map(json.dumps, RECORDS)),
    "json": json.dumps(RECORDS),
    "indented json": json.dumps(RECORDS, indent=2),
    "zip": zipped({"a/": "", "a/log.csv": CSV, "a/README.txt": "x", "__MACOSX/._log.csv": "x"}),
    "zipped xlsx": zipped({"log.xlsx": xlsx(NAMES, *ROWS)}),
    "xlsx": xlsx(NAMES, *ROWS),
    "xlsx with dates": xlsx(NAMES, *[[*r[:3], datetime.fromisoformat(r[3])] for r in ROWS]),
    "xlsx with a title": xlsx(["Ratings"], [], NAMES, ROWS[0], [], ROWS[1]),
    **{
        encoding: CSV.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("name", FILES)
def test_each_form_gives_the_same_events_plain_or_gzipped(name):
    content = FILES[name].encode() if isinstance(FILES[name], str) else FILES[name]
    assert events(content) == EXPECTED
    assert events(gzip.compress(content)) == EXPECTED


def test_the_description_says_how_the_file_was_read():
    content = "Export\nuser;item;note;rating\nann;a;x;4,5\n"
    assert read(gzip.compress(content.encode("utf-16"))).description == [
        "format: csv, gzip",
        "encoding: utf-16",
        "delimiter: ';'",
        "header: line 2",
        "passed over above the table: 'Export'",
        "user: column 'user'",
        "item: column 'item'",
        "rating: column 'rating'",
        "ignored columns: 'note'",
        "decimal mark: comma",
        "events without a time: 1, which get the time of their first import",
    ]


@pytest.mark.parametrize("content", ["", "\n\n", "user,item\n", "[]", xlsx()], ids=range(5))
def test_a_file_without_rows_has_no_events(content):
    assert events(content) == []


def test_options_override_what_would_be_found():
    content = "who,user,what,rating,when\nann,x,a,4,1700000000\n"
    found = events(content, user_column="WHO", item_column="3", rating_column="none")
    assert found == [Event("ann", "a", None, 1_700_000_000_000_000)]


def test_a_third_column_of_times_is_no_rating():
    assert events("1\t2\t1700000000\n") == [Event("1", "2", None, 1_700_000_000_000_000)]


@pytest.mark.parametrize(
    ("content", "flag", "options", "user"),
    [
        ("ann,dune\nbob,heat\n", "--no-header", {"header": False}, "ann"),
        ("who,item,rating\nann,a,4\n", "--user-column", {"user_column": "who"}, "ann"),
        ("user,User,item\nann,bob,a\n", "--user-column", {"user_column": "2"}, "bob"),
        (b"user,item\n\xc8\xe2\xe0\xed,a\n", "--encoding", {"encoding": "cp1251"}, "Иван"),
        ("user,item\n王小明,a\n".encode("gbk"), "--encoding", {"encoding": "gbk"}, "王小明"),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, flag, options, user):
    with pytest.raises(InvalidInputError, match=flag):
        events(content)
    assert events(content, **options)[0].user_id == user


def test_of_two_sheets_with_data_the_user_chooses():
    def add_sheet(sheet):
        other = sheet.parent.create_sheet("May")
        other.append(NAMES)
        other.append(ROWS[1])

    content = xlsx(NAMES, ROWS[0], edit=add_sheet)
    with pytest.raises(InvalidInputError, match="--sheet"):
        events(content)
    assert events(content, sheet="may") == events(content, sheet="2") == EXPECTED[1:]


def test_a_number_shown_with_leading_zeros_keeps_them():
    def pad(sheet):
        sheet["A2"].number_format = "000"

    assert events(xlsx(NAMES, [7, *ROWS[0][1:]], edit=pad)) == EXPECTED[:1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PAR1\x15\x04", "Parquet"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "one table, but holds 'a.csv', 'b.csv'"),
        (zipped({"a.csv": CSV}).replace(b"a.csv", b"b.csv", 1), "zip archive is damaged"),
        (b"\xd0\xcf\x11\xe0", r"old \.xls"),
        (b"PK\x03\x04rest", "not an xlsx workbook"),
        (gzip.compress(CSV.encode())[:-9], "gzip file is damaged or cut short"),
        (json.dumps(RECORDS)[:-1], "cut short"),
    ],
    ids=range(7),
)
def test_other_and_damaged_files_are_named(content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        events(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InvalidInputError, match=r"cannot read .*absent"):
        check_events(tmp_path / "absent")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("format", "xml"),
        ("encoding", "zlib"),
        ("delimiter", '"'),
        ("date_order", "dym"),
        ("decimal", "dot"),
        ("timezone", "../Paris"),
    ],
)
def test_a_bad_option_is_refused_by_its_flag(name, value):
    with pytest.raises(InvalidInputError, match=f"--{name.replace('_', '-')} must be"):
        events(CSV, **{name: value})


@pytest.mark.parametrize("delimiter", ",;\t")
def test_quoted_cells_survive_the_seams_between_pieces(delimiter):
    rng = random.Random(0)
    titles = {
        f"i{n}": "a" + "".join(rng.choices('xé ,;\t"\n' if n < 4000 else "xyz", k=20)) + "z"
        for n in range(8000)
    }
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([("item_id", "title"), *titles.items()])
    assert {id: fields["title"] for id, fields in items(file.getvalue()).items()} == titles


@pytest.fixture
def arrow():
    try:
        import pyarrow.parquet
    except ImportError:
        unavailable("pyarrow is not installed")
    return pyarrow


def parquet(arrow, **columns):
    arrow.parquet.write_table(arrow.table(columns), file := io.BytesIO(), row_group_size=1)
    return file.getvalue()


def test_parquet_events(arrow):
    content = parquet(
        arrow,
        user=arrow.array(["007", "Zoë"]).dictionary_encode(),
        item=[1, 2],
        rating=arrow.array([3.7, float("nan")], arrow.float32()),
        time=arrow.array([1_714_039_200_000_001_999, 0], arrow.timestamp("ns", "Europe/Paris")),
    )
    assert events(content) == [
        Event("007", "1", 3.7, us(2024, 4, 25, 10) + 1),
        Event("Zoë", "2", None, 0),
    ]
    with pytest.raises(InvalidInputError, match="Parquet file is damaged"):
        events(content[:-20])


def test_parquet_items(arrow):
    content = parquet(arrow, id=[b"a"], tags=[["x", "y"]], size=[{"cm": Decimal("1.5")}])
    assert items(content) == {"a": {"categories": ["x", "y"], "metadata": {"size": {"cm": 1.5}}}}


def test_parquet_without_its_package_names_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InvalidInputError, match=r'pip install "\.\[parquet\]"'):
        events(b"PAR1\x15\x04")
