"""Small generated logs whose right answers anyone can see."""

import numpy as np

START, DAY = 1_700_000_000, 86_400


def event(user_id, item_id, rating=None, timestamp=None, **more):
    return {"user_id": user_id, "item_id": item_id, "rating": rating, "timestamp": timestamp} | more


def shown(user_id, item_ids, timestamp=None, **more):
    return {"user_id": user_id, "item_ids": list(item_ids), "timestamp": timestamp} | more


def two_camps(users=60, items=15, each=14, seed=0):
    """Users `red0`... love the items `r0`... and dislike `b0`...; users `blue0`... the reverse."""
    random, events = np.random.default_rng(seed), []
    for user in range(users):
        camp = ("red", "blue")[user % 2]
        names = [f"{colour}{n}" for colour in "rb" for n in range(items)]
        chance = np.array([3.0 if name[0] == camp[0] else 1.0 for name in names])
        for name in random.choice(names, each, replace=False, p=chance / chance.sum()).tolist():
            rating = (4.5 if name[0] == camp[0] else 1.5) + random.choice([-0.5, 0, 0.5])
            time = START + int(random.integers(30 * DAY))
            events.append(event(f"{camp}{user // 2}", name, float(rating), time))
    return events
