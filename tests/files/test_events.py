"""Bad lines, rows without a time, and the exports of other recommenders."""

import random
from collections import Counter

import pytest

from app.domain.errors import InvalidInputError
from app.domain.events import Event
from app.domain.values import RatingRange
from tests.files.reading import check_events, events, read, uploaded, us

HEADER = "user,item,rating,time,weight\n"
GOOD = "ann,a,4,1700000000,1\n"


def test_a_broken_line_70001_stops_the_import_unless_it_is_skipped():
    content = HEADER + GOOD * 69_999 + "ann,a,good,1700000000,1\n" + GOOD * 10
    problem = "line 70001, column 'rating': 'good' must be a finite number"
    with pytest.raises(InvalidInputError, match=f"{problem}.*--skip-bad-lines"):
        read(content)
    reading = read(content, skip_bad_lines=True)
    assert (len(reading.records), reading.skipped, reading.problems) == (70_009, 1, [problem])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"ann,a,NaN,1700000000,1", "'rating'.*finite"),
        (b"ann,a,Infinity,1700000000,1", "'rating'.*finite"),
        (b"ann,a,6,1700000000,1", "'rating'.*from 1 to 5"),
        (b"ann,a,4,1700000000,0", "'weight'"),
        (b"ann,a,4,2030-01-01,1", "'time'.*ahead of the clock"),
        (b"ann,a,4,2023-02-30,1", "'time'.*must be a time"),
        (b"a\0n,a,4,1700000000,1", "'user'.*control character"),
        (b"a\xffn,a,4,1700000000,1", "'user'.*--encoding"),
        (b",a,4,1700000000,1", "'user'.*missing"),
        (b"ann,..,4,1700000000,1", "'item'.*URL"),
        (b"ann,#N/A,4,1700000000,1", "'item'.*missing value"),
        (b"ann,9.78045E+12,4,1700000000,1", "'item'.*rounded by a spreadsheet"),
        (b"ann," + b"x" * 257 + b",4,1700000000,1", "'item'.*256 characters"),
        (b"ann,a,4", "expected 5 cells, found 3"),
        (b"ann,a,4,5,1700000000,1", "expected 5 cells, found 6"),
        (b'ann,"a,4,1700000000,1', "quote is opened and never closed"),
    ],
)
def test_a_bad_line_is_named_with_its_cause_and_costs_only_itself(line, cause):
    content = (HEADER + GOOD).encode() + line + b"\n" + GOOD.encode()
    options = {"rating_range": RatingRange(1, 5), "encoding": "utf-8"}
    with pytest.raises(InvalidInputError, match=f"^line 3.*{cause}"):
        read(content, **options)
    reading = read(content, skip_bad_lines=True, **options)
    assert reading.records == events(HEADER + GOOD * 2)
    assert reading.skipped == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"user": "a", "item": "b", "rating": NaN}', "'rating'.*finite"),
        ('{"user": "a", "item": "b", "rating": true}', "'rating'.*finite"),
        ('{"user": "\\ud800", "item": "b"}', "'user'.*lone surrogate"),
        ('{"user": ["a"], "item": "b"}', "'user'.*text or an integer"),
        ('{"user": "a"}', "'item'.*missing"),
        ('{"user": "a", "item"', "not valid JSON"),
        ("[1]", "must be a JSON object"),
    ],
)
def test_a_bad_json_line_is_named_with_its_cause(line, cause):
    with pytest.raises(InvalidInputError, match=f"^line 2.*{cause}"):
        read('{"user": "a", "item": "b", "rating": 1}\n' + line)


def test_a_row_of_totals_is_no_user():
    with pytest.raises(InvalidInputError, match="line 3: 'Total' starts a row of totals"):
        read("user,item,rating\nann,1,4\nTotal,1,4\n")


def test_rows_without_a_time_get_the_same_ids_in_any_order_and_none_is_lost():
    rng = random.Random(0)
    rows = [f"u{rng.randrange(50)},i{rng.randrange(50)}\n" for _ in range(12_000)]
    first = events("user,item\n" + "".join(rows))
    assert Counter(f"{event.user_id},{event.item_id}\n" for event in first) == Counter(rows)
    assert len({event.event_id for event in first}) == len(rows)
    rng.shuffle(rows)
    assert set(events("user,item\n" + "".join(rows))) == set(first)
    assert set(events("user,item\n" + "".join(rows[:5000]))) < set(first)


def test_only_a_row_with_neither_time_nor_id_is_given_an_id_and_it_never_changes():
    found = events("user,item,rating,time,event_id\na,b,4,1,\na,b,4,,\na,b,4,,own\na,b,4.0,,\n")
    assert [event.event_id for event in found] == [
        None,
        "row-16b595627caa995e-1",
        "own",
        "row-16b595627caa995e-2",
    ]


def test_chunks_can_be_read_again_and_progress_ends_at_one():
    shares = []
    with (
        uploaded("user,item\n" + "ann,a1\n" * 25_000) as path,
        check_events(path, progress=shares.append) as checked,
    ):
        next(checked.chunks())
        chunks = list(checked.chunks())
        assert list(checked.chunks()) == chunks
    assert list(map(len, chunks)) == [10_000, 10_000, 5000]
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


def test_gorse_feedback():
    content = (
        '{"FeedbackType":"star","UserId":"7","ItemId":"a:b","Value":4,'
        '"Timestamp":"2024-04-25T12:00:00+02:00","Comment":""}\n'
        '{"FeedbackType":"read","UserId":"7","ItemId":"c","Value":0,'
        '"Timestamp":"0001-01-01T00:00:00Z","Comment":""}\n'
    )
    star, view = events(content)
    assert star == Event("7", "a:b", 4.0, us(2024, 4, 25, 10), "star")
    assert view[:5] == ("7", "c", None, None, "read")


def test_personalize_interactions():
    content = (
        "USER_ID,ITEM_ID,EVENT_TYPE,EVENT_VALUE,TIMESTAMP,DEVICE\n"
        "196,242,rate,3,1714039200,phone\n196,302,click,,1714039200,\n"
    )
    assert events(content) == [
        Event("196", "242", 3.0, us(2024, 4, 25, 10), "rate"),
        Event("196", "302", None, us(2024, 4, 25, 10), "click"),
    ]


PRICES = "USER_ID,ITEM_ID,EVENT_TYPE,EVENT_VALUE\n1,a,rate,4\n1,b,purchase,{}\n1,c,shown,\n"


@pytest.mark.parametrize("price", [120, 4.99])
def test_a_value_that_may_be_a_price_stops_the_import_and_each_option_settles_it(price):
    content = PRICES.format(price)
    with pytest.raises(InvalidInputError, match=r"line 3.*price.*--rating-column none"):
        events(content, skip_bad_lines=True)
    for options, ratings in [
        ({"rating_column": "none"}, [None, None, None]),
        ({"rating_type": ["rate"]}, [4, None, None]),
        ({"rating_column": "EVENT_VALUE"}, [4, price, None]),
    ]:
        assert [event.rating for event in events(content, **options)] == ratings


def test_a_large_value_is_a_rating_only_on_a_declared_scale():
    with pytest.raises(InvalidInputError, match="price"):
        events("user,item,value\n1,a,80\n")
    assert events("user,item,value\n1,a,80\n", rating_range=RatingRange(0, 100))[0].rating == 80


def test_types_that_are_left_out_are_counted_and_not_checked():
    reading = read(PRICES.format("free"), exclude_type=["purchase", "shown"])
    assert [event.item_id for event in reading.records] == ["a"]
    assert "left out: 2 events of type 'purchase', 'shown'" in reading.description
    with pytest.raises(InvalidInputError, match="--type-column"):
        events("user,item\n1,a\n", exclude_type=["shown"])


def test_book_crossings_zero_can_mean_no_rating():
    content = '"User-ID";"ISBN";"Book-Rating"\n' + "".join(
        f'"7";"0{n}X";"{rating}"\n' for n, rating in enumerate([0, 5, 0, 8])
    )
    assert any("--unrated 0" in note for note in read(content).description)
    found = events(content, unrated=0, rating_range=RatingRange(1, 10))
    assert [event.rating for event in found] == [None, 5, None, 8]


@pytest.mark.parametrize("skip", [False, True])
def test_a_file_with_no_good_line_fails_with_advice_that_works(skip):
    content = "7,Some Game,purchase,1.0,0\n7,Some Game,play,12.5,0\n"
    with pytest.raises(InvalidInputError, match=r"rating: column 3.*--type-column") as caught:
        events(content, skip_bad_lines=skip)
    assert "--skip-bad-lines" not in str(caught.value)
    play = events(content, type_column="3", weight_column="4")[1]
    assert play[:6] == ("7", "Some Game", None, None, "play", 12.5)


def test_a_file_of_orders_can_be_given_one_type():
    orders = "user,item,Status\nann,a,Shipped\nann,b,Cancelled\nbob,a,Completed\n"
    assert {each.type for each in events(orders, as_type="purchase")} == {"purchase"}
    kept = events(orders, type_column="Status", exclude_type=["Cancelled"], as_type="purchase")
    assert [(each.item_id, each.type) for each in kept] == [("a", "purchase")] * 2
    assert kept == events("user,item,type\nann,a,purchase\nbob,a,purchase\n")
    with pytest.raises(InvalidInputError, match="--as-type must"):
        events(orders, as_type="")


def test_the_report_names_the_statuses_that_become_one_type():
    orders = "user,item,Status\nann,a,Paid\nann,b,Cancelled\nbo,b,cancelled\nbo,a,Returned\n"
    reading = read(orders, type_column="Status", exclude_type=["Cancelled"], as_type="purchase")
    assert [each.item_id for each in reading.records] == ["a", "a"]
    assert "types: 'Paid', 'Returned', all stored as 'purchase'" in reading.description
