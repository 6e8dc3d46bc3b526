"""Seeded random expressions, beside Google's own CEL runtime.

CEL decides every comparison. The stated rule is applied to its answer: an error, or `!=` between
two types, is false.
"""

import random
from typing import NamedTuple

import orjson
from cel_expr_python import cel

from tests.client import ids, path

NOW = "2025-06-01T00:00:00Z"
NOW_US = 1_748_736_000_000_000
TIMES = [NOW, "2025-05-31T23:59:59.999999Z", "2025-06-02T02:00:00+02:00", "1969-01-01T00:00:00Z"]
DURATIONS = ["0s", "1us", "24h", "-24h", "1h30m", "1.5h", "90000ms"]
TEXTS = ["", "a", "A", "ab", "red", "sale", "12.5", "1", "é", "日本", "😀", 'q"\\\n', "true"]
NUMBERS = [0, 1, -1, 1.0, 0.1, -0.0, 12.5, 50, 1e300, 2**60, 2**60 + 1, -(2**63), 2**63 - 1]
VALUES = [*TEXTS, *NUMBERS, *NUMBERS, True, False, None, [], ["red", 1], ["red", 1.0], [[1], None]]
FIELDS = [
    "item_id", "title", "categories", "categories[0]", "metadata.a", "metadata.b", "metadata.l",
    "metadata.l[1]", "metadata.o", "metadata.o.a", 'metadata["Variant Price"]', "metadata.none",
]  # fmt: skip
SIGNS = ["==", "!=", "<", "<=", ">", ">=", "in"]
ENVIRONMENT = cel.NewEnv()


def literal(value):
    return orjson.dumps(value).decode()


def random_item(rng, item_id):
    metadata = {
        "a": rng.choice(VALUES),
        "b": rng.choice(VALUES),
        "l": rng.sample(VALUES, rng.randrange(5)),
        "o": rng.choice([{"a": rng.choice(VALUES)}, {"red": 1}, {}]),
        "Variant Price": rng.choice(["12.5", "50", 50, 0.1, "free", None]),
        "ends": rng.choice([*TIMES, "soon", None]),
        "lasts": rng.choice([*DURATIONS, "long"]),
    }
    optional = {"title": rng.choice(TEXTS[1:]), "published_at": rng.choice([*TIMES[:2], TIMES[3]])}
    return {
        "item_id": item_id,
        "categories": rng.sample(TEXTS[1:6], rng.randrange(3)),
        "metadata": {name: value for name, value in metadata.items() if rng.random() < 0.85},
        **{name: value for name, value in optional.items() if rng.random() < 0.8},
    }


def by_cel(text, items):
    """The ids for which CEL says true."""
    text = text.replace("published_at", "timestamp(published_at)")
    program = ENVIRONMENT.compile(text.replace("now", f'timestamp("{NOW}")'), disable_check=True)
    return {item["item_id"] for item in items if program.eval(data=item).value() is True}


class Case(NamedTuple):
    text: str
    expected: set


def random_time(rng):
    duration = rng.choice([f'duration("{rng.choice(DURATIONS)}")', "duration(metadata.lasts)"])
    times = ["now", "published_at", "timestamp(metadata.ends)", f'timestamp("{rng.choice(TIMES)}")']
    time, other = rng.choice(times), rng.choice(times)
    return rng.choice([time, time, f"{time} {rng.choice('+-')} {duration}"]), rng.choice(
        [other, other, other, duration]
    )


def random_comparison(rng, items):
    left, sign, right = rng.choice(FIELDS), rng.choice(SIGNS), literal(rng.choice(VALUES))
    form = rng.random()
    if form < 0.08:
        text = rng.choice(["has(metadata.a)", "has(metadata.o.a)", '"b" in metadata', "metadata.a"])
        return Case(text, by_cel(text, items))
    if form < 0.25:
        left, right = random_time(rng)
        if right.startswith("duration"):
            left = f"now - ({left})"
    elif form < 0.32:
        left, right = 'double(metadata["Variant Price"])', rng.choice(["12.5", "50", "0.1"])
    elif form < 0.5:
        right = rng.choice(FIELDS)
    elif sign == "in" and form < 0.75:
        right = literal(rng.sample(VALUES, 8))
    elif sign == "in":
        left, right = right, rng.choice(["categories", "metadata.l", "metadata.o", "metadata.a"])
    if sign != "in" and rng.random() < 0.3:
        left, right = right, left
    text = asked = f"{left} {sign} {right}"
    if sign == "!=" and "null" not in (left, right):
        numbers = f"type({left}) in [int, double] && type({right}) in [int, double]"
        asked += f" && (type({left}) == type({right}) || {numbers})"
    return Case(text, by_cel(asked.replace("[int, double]", "[type(1), type(1.0)]"), items))


def random_case(rng, items, depth):
    """CEL also joins the comparisons' answers, so that it decides the operators' precedence."""
    leaves = []

    def shape(depth):
        if depth == 0 or rng.random() < 0.3:
            leaf = random_comparison(rng, items)  # most hold for no item, so draw those again
            leaves.append(leaf if leaf.expected else random_comparison(rng, items))
            return f"{{{len(leaves) - 1}}}"
        form = rng.choice(["!({})", "!!({})", "{} && {}", "{} || {}", "({} || {})", "({}) != ({})"])
        return form.format(*(shape(depth - 1) for _ in range(form.count("{}"))))

    form = f"{shape(depth)}".replace("{", "({").replace("}", "})")
    if "!=" in form:  # where a bare field would be a value, not a condition
        leaves = [leaf._replace(text=f"{leaf.text} && true") for leaf in leaves]
    answers = [
        {"item_id": item["item_id"], "v": [item["item_id"] in leaf.expected for leaf in leaves]}
        for item in items
    ]
    expected = by_cel(form.format(*(f"v[{n}]" for n in range(len(leaves)))), answers)
    bare = form.replace("({", "{").replace("})", "}")
    return Case(bare.format(*(leaf.text for leaf in leaves)), expected)


def test_random_expressions_agree_with_cel_while_the_catalogue_changes(start, sqlite_url):
    api, rng = start(sqlite_url, clock=lambda: NOW_US), random.Random(0)
    catalogue, telling = {}, 0
    for turn in range(300):
        if turn % 20 == 0:
            changed = [random_item(rng, f"i{n}") for n in rng.sample(range(40), 5 if turn else 25)]
            api.call("POST", "/v1/items/batch", {"items": changed})
            catalogue |= {item["item_id"]: item for item in changed}
        items = [*catalogue.values(), {"item_id": "a", "categories": [], "metadata": {}}]
        text, expected = random_case(rng, items, depth=turn % 4)
        body = {"item_ids": [item["item_id"] for item in items], "filter": text}
        assert set(ids(api.call("POST", path("users", "ann", "rank"), body))) == expected, text
        telling += 0 < len(expected) < len(items)
    assert telling > 150
