"""A damaged file is read into valid records, or refused with a message for the user."""

import gzip
import io
import json
import random
from zipfile import ZipFile

import pytest

from app.domain.errors import DriftrecError
from app.domain.items import check_metadata
from app.domain.values import RatingRange, check_weight, format_time, parse_id
from tests.files.reading import check_events, check_items, read, xlsx

EVENT_NAMES = ["user", "item", "rating", "time", "type", "weight", "event_id"]
NAMES = [*EVENT_NAMES, "title", "tags", "boost_until", "metadata", "year"]
ROWS = [
    ["007", "a", 4.5, "2024-04-25 10:30", "view", 1, "e1", "Up", "x|y", "25/04/2024", "{}", 1999],
    ["Zoë", 12, 3, 1714051800, "", 2.5, "", "Heat", "['x']", "", '{"a": 1}', "1 May 2024"],
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
SAMPLES = {
    "csv": "\n".join(",".join(map(str, row)) for row in [NAMES, *ROWS]).encode(),
    "colons": "\n".join("::".join(map(str, row[:4])) for row in ROWS).encode(),
    "jsonl": "\n".join(map(json.dumps, RECORDS)).encode(),
    "json": json.dumps(RECORDS, indent=1).encode(),
    "xlsx": xlsx(NAMES, *ROWS),
}
TOKENS = [
    *(bytes([byte]) for byte in b"\0\xff\xe9\n\r\t\"',;:[]{}\\ -.0"),
    *b"\xef\xbb\xbf \xff\xfe \\ud800 \\u0000 NaN 1e999 -1e30 null true [] {} sep= \xc2\xb2".split(),
    *b"0001-01-01T00:00+23:59 9999-12-31T23:59-23:59 99:99 20241399 45407 1,234 Total".split(),
    b"9" * 30,
    b"9" * 5000,
]
VALUES = [None, True, -1, 2**64, 10**400, 1e300, float("nan"), [], [[1]], {"name": {}}, "\ud800"]
OPTIONS = {
    "format": ["csv", "jsonl", "json", "xlsx"],
    "encoding": ["utf-16", "cp1252", "shift_jis", "utf-7", "idna", "punycode", "unicode_escape"],
    "delimiter": ["space", "::", "é", "\\"],
    "header": [True, False],
    "user_column": ["none", "0", "2", "99", ""],
    "item_column": ["1", "title"],
    "time_column": ["3", "year", "none"],
    "categories_column": ["3", "metadata"],
    "date_order": ["mdy", "ymd"],
    "decimal": ["comma", "point"],
    "timezone": ["Asia/Tokyo", "America/Lima"],
    "sheet": ["1", "0"],
}


def mutate(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        patch = rng.choice([b"", rng.choice(TOKENS), rng.choice(TOKENS), content[source:][:30]])
        content[start : start + rng.choice([0, 0, 1, 4, 20])] = patch
    return bytes(content)


def mutate_sheet(rng):
    file = io.BytesIO()
    with ZipFile(io.BytesIO(SAMPLES["xlsx"])) as source, ZipFile(file, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if "sheet1" in name:
                mark = rng.choice([b'="', b"<v>"])
                pieces = content.split(mark)
                index = rng.randrange(len(pieces))
                pieces[index] = rng.choice(TOKENS) + pieces[index]
                content = mark.join(pieces)
            target.writestr(name, content)
    return file.getvalue()


def swap_values(rng):
    records = [dict(record) for record in RECORDS]
    for name in rng.sample(NAMES, 2):
        token = rng.choice(TOKENS).decode(errors="replace")
        rng.choice(records)[name] = rng.choice([token, rng.choice(VALUES)])
    return "\n".join(map(json.dumps, records)).encode()


DAMAGE = {
    **{name: lambda rng, name=name: mutate(SAMPLES[name], rng) for name in SAMPLES},
    "gzip": lambda rng: mutate(gzip.compress(SAMPLES["csv"], mtime=0), rng),
    "sheet": mutate_sheet,
    "values": swap_values,
}


def validate_event(event):
    assert all(parse_id(text) == text for text in event[:2])
    assert all(text is None or parse_id(text) == text for text in (event.type, event.event_id))
    assert event.event_id if event.time_us is None else format_time(event.time_us)
    RatingRange().check(event.rating or 0)
    check_weight(event.weight)


def validate_item(change):
    assert parse_id(change.item_id) == change.item_id
    assert all(parse_id(name) == name for name in change.fields.get("categories", []))
    check_metadata(change.fields.get("metadata", {}))
    format_time(change.fields.get("boost_until_us") or 0)


def try_one(kind, seed):
    rng = random.Random(seed)
    content = DAMAGE[kind](rng)
    options = {name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.05}
    check, validate = rng.choice([(check_events, validate_event), (check_items, validate_item)])
    try:
        reading = read(content, check, skip_bad_lines=rng.random() < 0.5, **options)
    except DriftrecError as error:
        return [str(error)]
    for record in reading.records:
        validate(record)
    return reading.description + reading.problems


@pytest.mark.parametrize("kind", DAMAGE)
def test_only_clear_errors_escape(kind):
    for seed in range(40 if kind in ("xlsx", "sheet") else 150):
        assert all(message.isprintable() for message in try_one(kind, seed)), seed
