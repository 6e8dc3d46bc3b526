import json
import random

import pytest

from app.domain.errors import InvalidInputError
from app.domain.impressions import Impression
from tests.files.reading import check_impressions, read, us, xlsx

AT, AT_US = "2024-04-25T10:00:00Z", us(2024, 4, 25, 10)
LISTS = "user,timestamp,shown\n"
ITEMS = "user_id,timestamp,item_id,position\n"


def impressions(content, **options):
    return read(content, check_impressions, **options).records


@pytest.mark.parametrize(
    "content",
    [
        f"{LISTS}ann,{AT},b|007|3\n",
        f'{LISTS}ann,{AT},"b, 007, 3"\n',
        f"{LISTS}ann,{AT},b 007  3\n",
        f'{LISTS}ann,{AT},"[""b"", ""007"", 3]"\n',
        f"{LISTS}ann,{AT},\"['b', '007', '3']\"\n",
        f"{LISTS}ann,{AT},['b' '007' '3']\n",
        f"user,time,item_id\nann,{AT},b|007|3\n",
        f"ann,b|007|3,{AT}\n",
        json.dumps({"user_id": "ann", "item_ids": ["b", "007", 3], "timestamp": AT}),
        f"{ITEMS}ann,{AT},3,10\nann,{AT},b,0\nann,{AT},007,2\nann,{AT},b,0\n",
        f"user,time,item\nann,{AT},b\nann,{AT},007\nann,{AT},3\n",
        xlsx(
            ["User", "Date", "Item", "Rank"],
            ["ann", AT, 3, 3],
            ["ann", AT, "b", 1],
            ["ann", AT, "007", 2],
        ),
    ],
    ids=range(12),
)
def test_each_shape_gives_the_same_impression(content):
    assert impressions(content) == [Impression("ann", ["b", "007", "3"], AT_US)]


def test_one_separator_holds_for_a_whole_column():
    found = impressions(f"{LISTS}ann,{AT},Blue Train\nbo,{AT},Blue Train|Kind of Blue\n")
    assert [each.item_ids for each in found] == [["Blue Train"], ["Blue Train", "Kind of Blue"]]


def test_mind_behaviours_lose_their_click_labels_and_other_ids_keep_their_ends():
    content = "1\tU13\t11/15/2019 9:05:58 AM\tN1 N2\tN55-1 N35-0\n"
    assert impressions(content, user_column="2", time_column="3", item_column="5") == [
        Impression("U13", ["N55", "N35"], us(2019, 11, 15, 9, 5, 58))
    ]
    assert impressions(f"{LISTS}ann,{AT},CAP-1 CAP-0\n")[0].item_ids == ["CAP-1", "CAP-0"]


def test_shuffled_rows_are_joined_into_their_lists(monkeypatch):
    monkeypatch.setattr("app.files.spool._RUN_RECORDS", 70)
    rng = random.Random(0)
    lists = [
        Impression(f"u{n % 7}", rng.sample("abcdefgh", 5), AT_US + n // 2 * 10**7, list_id, place)
        for n in range(60)
        for list_id, place in [(f"L{n}", None), (None, "home"), (None, "cart")]
    ]
    rows = [
        f"{user},{time_us // 10**6 + n * bool(list_id)},{item},{n},{list_id or ''},{place or ''}"
        for user, item_ids, time_us, list_id, place in lists
        for n, item in enumerate(item_ids)
    ]
    rng.shuffle(rows)
    found = impressions("\n".join(["user,time,item,rank,list_id,placement", *rows]))
    assert sorted(found, key=str) == sorted(lists, key=str)


@pytest.mark.parametrize(
    ("header", "good", "bad", "cause"),
    [
        (LISTS, "a|b", f"bo,{AT},", "column 'shown'.*1 to 1,000 ids"),
        (LISTS, "a|b", f"bo,{AT},{'x|' * 1001}", "1 to 1,000 ids"),
        (LISTS, "a|b", f"bo,{AT},a|#N/A", "holds an id that stands for a missing value"),
        (LISTS, "a|b", "bo,,a", "column 'timestamp': the value is missing"),
        (LISTS, "a|b", "bo,2030-01-01,a", "ahead of the clock"),
        (ITEMS, "a,1", f"ann,{AT},b,first", "must be a whole number"),
        (ITEMS, "a,1", f"ann,{AT},b,1", "already has 'a' at position 1"),
    ],
    ids=range(7),
)
def test_a_bad_line_is_named_and_can_be_skipped(header, good, bad, cause):
    content = f"{header}ann,{AT},{good}\n{bad}\n"
    with pytest.raises(InvalidInputError, match=f"line 3.*{cause}.*--skip-bad-lines"):
        impressions(content)
    reading = read(content, check_impressions, skip_bad_lines=True)
    assert (len(reading.records), reading.skipped) == (1, 1)


def test_a_list_joined_from_too_many_rows_is_refused():
    with pytest.raises(InvalidInputError, match=r"line 1002: .*more than 1,000 items"):
        impressions(ITEMS + "".join(f"ann,{AT},i{n},{n}\n" for n in range(1001)))


def test_a_file_without_times_names_the_option():
    with pytest.raises(InvalidInputError, match="--time-column"):
        impressions("user,shown\nann,a|b\n")
