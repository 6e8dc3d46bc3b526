"""Reads the impressions that a retrain learns from."""

from itertools import groupby

import numpy as np

from app.model.ranking.shown import Shown
from app.store import impressions, items
from app.store.database import Transaction
from app.store.events import Histories

_POSITIONS, _LATEST_OF_USER = 100, 50


def read_shown(tx: Transaction, recent: Histories, limit: int) -> Shown:
    """At most so many of the newest lists to which some of these events are credited."""
    if impressions.newest_us(tx) is None:
        return Shown.none()
    log, users = recent.log, {user_id: n for n, user_id in enumerate(recent.user_ids)}
    keys = zip(log.users().tolist(), recent.keys.tolist(), strict=True)
    places = {key: n for n, key in enumerate(keys)}
    by_user = groupby(sorted(impressions.credited(tx, users)), lambda row: row.user_id)
    latest = [row for _, own in by_user for row in list(own)[-_LATEST_OF_USER:]]
    rows, lengths, entries, events = [], [], [], []
    item_ids: list[str] = []
    for row in sorted(latest, key=lambda row: -row.time_us)[:limit]:
        credits = [(each.position, (users[row.user_id], each.event_key)) for each in row.credits]
        if found := [(at, key) for at, key in credits if at < _POSITIONS and key in places]:
            entries += [len(item_ids) + at for at, _ in found]
            events += [places[key] for _, key in found]
            item_ids += (shown := row.item_ids[:_POSITIONS])
            rows.append(row)
            lengths.append(len(shown))
    numbers = {item_id: ~n for n, item_id in enumerate(dict.fromkeys(item_ids))}
    numbers |= items.numbers(tx, numbers)
    return Shown(
        np.array([users[row.user_id] for row in rows], np.int64),
        np.array([row.time_us for row in rows], np.int64),
        np.array([row.list_id is not None for row in rows], np.bool_),
        np.array(lengths, np.int64),
        np.array([numbers[item_id] for item_id in item_ids], np.int32),
        log.events.take(np.array(events, np.int64)),
        np.array(entries, np.int64),
    )
