import csv
import io
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.events import Event
from app.domain.values import MAX_RATING, MAX_WEIGHT, MIN_WEIGHT, format_optional_time
from app.files import write_events, write_items
from tests.files.reading import NOW_US, events, items, us

FORMULAS = ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", '"=1', "a;=1", '="1"', "\uff1d1"]
AWKWARD = [*FORMULAS, *"'\",; \\|:\ufeff\u2028", "007", "NA", "#N/A", "Total", "1.2E+15", "e\u0301"]
ids = st.one_of(
    st.lists(st.sampled_from([*AWKWARD, "user_id"]), min_size=1, max_size=3).map("".join),
    st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=8),
).filter(lambda text: text not in (".", ".."))
stored_events = st.builds(
    Event,
    user_id=ids,
    item_id=ids,
    rating=st.none() | st.floats(-MAX_RATING, MAX_RATING) | st.just(1.234),
    time_us=st.integers(us(1, 1, 1), NOW_US),
    type=st.none() | ids,
    weight=st.floats(MIN_WEIGHT, MAX_WEIGHT),
    event_id=st.none() | ids,
)


def export(records, format):
    return b"".join(write_events(records, format))


@pytest.mark.parametrize("format", ["csv", "jsonl"])
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(stored_events, max_size=4))
def test_export_then_import_gives_the_same_events(format, records):
    assert events(export(records, format)) == records


@pytest.mark.parametrize("delimiter", ",;")
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_expects(delimiter):
    records = [Event(text, text, 4.0, 0, text, 1.0, text) for text in FORMULAS]
    content = export(records, "csv")
    rows = csv.reader(io.StringIO(content.decode()), delimiter=delimiter)
    assert not [
        cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@\uff1d"))
    ]
    assert events(content) == records


def test_ids_that_look_like_a_data_frames_integers_come_back_whole():
    records = [Event("1.0", "2,0", None, 0)]
    assert events(export(records, "csv")) == records


def test_ordinary_ids_are_written_as_they_are():
    records = [Event("007", "o'hara-1", 4.5, 1_500_000)]
    assert export(records, "csv") == (
        b"user_id,item_id,rating,timestamp,type,weight,event_id\n"
        b"007,o'hara-1,4.5,1970-01-01T00:00:01.500000Z,,1.0,\n"
    )


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_export_streams(format):
    source = (Event("u", "i", None, n) for n in range(100_000))
    assert all(itertools.islice(write_events(source, format), 2))
    assert next(source).time_us < 10_000


texts = st.lists(st.sampled_from([*AWKWARD, *"\r\n\t\xa0a", '""', '"\\n"']), max_size=3).map(
    "".join
)
times = st.none() | st.integers(us(1, 1, 1), us(9999, 1, 1))
stored_items = st.fixed_dictionaries(
    {
        "title": st.none() | texts,
        "categories": st.lists(ids | st.just("a > b"), max_size=3, unique=True),
        "available": st.booleans(),
        "boost": st.floats(1e-6, 1e6),
        "metadata": st.dictionaries(
            texts | st.just("status"), texts | st.none() | st.just("draft")
        ),
        **dict.fromkeys(["boost_until_us", "published_at_us", "available_until_us"], times),
    }
)


@pytest.mark.parametrize("format", ["csv", "jsonl"])
@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.dictionaries(ids, stored_items, max_size=3))
def test_export_then_import_gives_the_same_items(format, catalogue):
    views = [
        {"item_id": item_id}
        | {
            name.removesuffix("_us"): format_optional_time(value) if "_us" in name else value
            for name, value in fields.items()
        }
        for item_id, fields in catalogue.items()
    ]
    content = b"".join(write_items(views, format))
    assert items(content) == catalogue
    for delimiter in ",;" if format == "csv" else "":
        rows = csv.reader(io.StringIO(content.decode()), delimiter=delimiter)
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
