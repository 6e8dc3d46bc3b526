"""An invented shop: shoppers who each favour one of five categories of ten products."""

import numpy as np

from tests.logs import DAY, START, event

CATEGORIES = ("tea", "lamp", "sock", "book", "pan")
NOUNS = {
    "en": ("green tea", "desk lamp", "wool socks", "pocket book", "frying pan"),
    "ru": ("зелёный чай", "настольная лампа", "шерстяные носки", "детская книга", "сковорода"),
    "ja": ("静岡緑茶", "卓上ランプ", "羊毛の靴下", "文庫本小説", "鉄のフライパン"),
}
DAYS, SHOPPERS = 60, 200
NOW = START + DAYS * DAY


def products(language="en", *, categories=True):
    return [
        product(f"{category}{n}", category, language, categories=categories)
        for category in CATEGORIES
        for n in range(10)
    ]


def product(item_id, category, language="en", *, categories=True):
    """In the language None there are no titles, and in "same" all are alike."""
    model = "x" + str(sum(item_id.encode()) % 7)
    title = {None: None, "same": "Our product"}.get(language, "")
    if title == "":
        title = NOUNS[language][CATEGORIES.index(category)] + " " * (language != "ja") + model
    return {"item_id": item_id, "title": title, "categories": [category] * categories}


def favourite(user_id):
    return CATEGORIES[int(user_id.removeprefix("u")) % len(CATEGORIES)]


def shoppers(category=None):
    return [u for n in range(SHOPPERS) if category in (None, favourite(u := f"u{n}"))]


def sittings(*, reviews=False, lures=(), seed=0):
    """Views, carts and purchases. Lures draw many views, and never sell."""
    random, events = np.random.default_rng(seed), []
    names = [f"{category}{n}" for category in CATEGORIES for n in range(10)]
    for user in shoppers():
        appeal = np.array(
            [
                (12 if name.startswith(favourite(user)) else 0.5)
                * (1.5 if name in lures else 1 / (1 + 0.3 * int(name[-1])))
                for name in names
            ]
        )
        for time in random.integers(START, NOW - DAY, 3).tolist():
            for name in random.choice(names, 3, replace=False, p=appeal / appeal.sum()).tolist():
                time += 60
                events.append(event(user, name, None, time, type="view"))
                if name not in lures and random.random() < 0.4:
                    events.append(event(user, name, None, time + 10, type="cart"))
                    if random.random() < 0.7:
                        events.append(event(user, name, None, time + 20, type="purchase"))
                        if reviews and random.random() < 0.5:
                            stars = float(random.choice([2, 3, 4, 5], p=[0.05, 0.15, 0.35, 0.45]))
                            events.append(event(user, name, stars, time + DAY // 2, type="review"))
    return events


def stock(api, items):
    api.call("POST", "/v1/items/batch", {"items": items})


def train(api):
    assert api.retrain()["status"] == "succeeded"
    api.call("GET", "/health/ready")
