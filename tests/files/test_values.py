"""Dates, numbers and ids, as people spell them."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.errors import InvalidInputError
from app.files.values.ids import are_plain_optional_ids, read_exact_label, read_optional_id
from tests.files.reading import events, items, read, us


def column(name, *cells):
    return f"user\titem\t{name}\n" + "".join(f"u\ti\t{cell}\n" for cell in cells)


def times(*cells, **options):
    return [event.time_us for event in events(column("time", *cells), **options)]


def ratings(*cells, **options):
    return [event.rating for event in events(column("rating", *cells), **options)]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-04-25T13:30:00Z",
        "2024-04-25 15:30+02:00",
        "2024-04-25 13:30:00 UTC",
        "2024/04/25 13:30",
        "25.04.2024 13:30",
        "4/25/24 1:30 PM",
        "25-Apr-24 13:30",
        "April 25th, 2024 at 1:30 pm",
        "Thu, 25 Apr 2024 13:30:00 GMT",
        "202404251330",
        "20240425133000",
        "45407.5625",
        "1714051800",
        "1714051800.0",
        "1714051800000",
        "1714051800000000",
        "1714051800000000000",
    ],
)
def test_spellings_of_one_moment(spelling):
    assert times(spelling) == [us(2024, 4, 25, 13, 30)]


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize(
    "form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d-%b-%Y %X%z", "%Y-%m-%d %X"]
)
def test_a_column_of_times_agrees_with_strftime_with_or_without_a_gap(form, zone):
    seconds = random.Random(0).sample(range(10**9, 17 * 10**8), 200)
    cells = [datetime.fromtimestamp(each, ZoneInfo(zone)).strftime(form) for each in seconds]
    expected = [each * 10**6 for each in seconds]
    assert times(*cells, timezone=zone) == expected
    assert times(*cells, "", timezone=zone) == [*expected, None]


def test_a_time_that_a_spreadsheet_has_rounded_is_refused():
    with pytest.raises(InvalidInputError, match=r"line 2.*rounded by a spreadsheet"):
        times("1.71405E+12")
    assert times("1.7140518E9", "1.714051800E+09") == [us(2024, 4, 25, 13, 30)] * 2


def test_another_date_shows_the_order_however_far_down():
    assert times("03/04/2024", "25/04/2024") == [us(2024, 4, 3), us(2024, 4, 25)]
    assert times(*["03/04/2024"] * 5000, "04/25/2024")[0] == us(2024, 3, 4)


@pytest.mark.parametrize("skip", [False, True])
def test_an_ambiguous_date_names_the_option_and_is_never_skipped(skip):
    with pytest.raises(InvalidInputError, match=r"line 2.*'03/04/2024' is ambiguous.*--date-order"):
        times("03/04/2024", skip_bad_lines=skip)


def test_the_option_settles_the_order():
    assert times("03/04/2024", date_order="dmy") == [us(2024, 4, 3)]
    assert times("03/04/2024", date_order="mdy") == [us(2024, 3, 4)]


def test_a_short_year_does_not_come_first_if_that_would_be_in_the_future():
    assert times("25.04.24", "31.05.24") == [us(2024, 4, 25), us(2024, 5, 31)]
    with pytest.raises(InvalidInputError, match="--date-order dmy or --date-order ymd"):
        times("25.04.24")


def test_a_number_too_small_for_a_recent_time_is_remarked_on():
    note = "times: Unix seconds, although 2024 is then before 1974"
    assert note in read(column("date", "2024")).description


def test_a_column_has_one_order():
    with pytest.raises(InvalidInputError, match=r"line 3.*day first, as in '25/04/2024'"):
        times("25/04/2024", "04/25/2024")


def test_the_zone_applies_only_to_times_that_name_none():
    found = times("2024-01-01 12:00", "2024-07-01 12:00", "2024-07-01T12:00Z", timezone="CET")
    assert found == [us(2024, 1, 1, 11), us(2024, 7, 1, 10), us(2024, 7, 1, 12)]


def test_other_numbers_show_the_decimal_mark():
    assert ratings("1,234", "4,5") == [1.234, 4.5]
    assert ratings("1,234", "4.5") == [1234, 4.5]
    assert ratings("1.234", "4,5") == [1234, 4.5]


def test_an_ambiguous_number_names_the_option():
    with pytest.raises(InvalidInputError, match=r"'1,234' is ambiguous.*--decimal"):
        ratings("1,234")
    assert ratings("1,234", decimal="comma") == [1.234]


def test_an_empty_rating_is_none_and_zero_is_a_rating():
    assert ratings("", "NA", "\\N", "0") == [None, None, None, 0]


def test_json_ids_are_exact_and_integers_are_their_text():
    lines = '{"user": 7, "item": " a"}\n{"user": "007", "item": 12.0}'
    assert [event[:2] for event in events(lines)] == [("7", " a"), ("007", "12")]


def test_ids_lose_a_point_and_zero_only_if_their_whole_column_has_them():
    reading = read("user,item\n17850.0,1.0\n0.0,1.1\n17850.0,1\n")
    assert [event[:2] for event in reading.records] == [
        ("17850", "1.0"),
        ("0", "1.1"),
        ("17850", "1"),
    ]
    assert "whole numbers: ids such as '0.0' lose their '.0'" in reading.description
    assert list(items("id,title\n12.0,Up\n")) == ["12"]


@pytest.mark.parametrize("text", ["1,059", "1.059", "1\xa0059", "e\u0301"])
def test_an_id_that_may_not_be_as_meant_is_kept_and_remarked_on(text):
    reading = read(f"user\titem\nann\t{text}\n")
    assert reading.records[0].item_id == text
    assert any(f"ids such as {text!a}" in note for note in reading.description)


def test_an_id_written_as_a_formula_to_keep_its_zeros_is_its_text():
    assert events('user,item\n="007","=""012"""\n')[0][:2] == ("007", "012")


FRAGMENTS = [*"ae1.' #\\N+E-\u0301\xa0\x00", '="1"', "#N/A", "1.2E+15", "null", "x" * 255]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.lists(st.sampled_from(FRAGMENTS), max_size=3).map("".join), max_size=2))
def test_the_quick_test_of_ids_passes_only_what_the_careful_readers_keep(cells):
    if are_plain_optional_ids(cells):
        assert list(map(read_optional_id, cells)) == list(map(read_exact_label, cells)) == cells
