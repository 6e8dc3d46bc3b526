"""Checks on users' states."""

import numpy as np

from app.model.log import Log
from app.model.ratings.filter import filter_log, prior_states
from app.service.state.user_state import UserState
from app.store import checkpoints, counters, events, models, users
from app.store.events import Histories


def assert_same_state(api, one, other):
    first, second = (api.read("users", user_id) for user_id in (one, other))
    for name in ("event_count", "timestamp", "last_event_at", "model_version"):
        assert first[name] == second[name]
    for name in ("mean", "covariance"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9, atol=1e-9)
    assert api.list_for(one, repeat=True, k=50) == api.list_for(other, repeat=True, k=50)


def assert_states_are_replays(service):
    """Every stored state equals a replay of its events under the model that it names, and every
    checkpoint a replay of those before the user's recent ones."""
    with service.database.snapshot() as tx:
        stored = users.get_many(tx, [user.user_id for user in users.everyone(tx)])
        histories = events.histories(tx, stored)
        held = {each.user_id: each for each in checkpoints.get_many(tx, stored)}
        kept = [models.UNTRAINED, *(entry.version for entry in models.versions(tx))]
        by_version = {version: models.load(tx, version)[0] for version in kept}
        assert sum(counters.events_by_day(tx).values()) == histories.log.size
    assert histories.user_ids == sorted(stored)
    assert held.keys() == {user.user_id for user in stored.values() if user.recent is not None}
    for n, user_id in enumerate(histories.user_ids):
        user, start, end = stored[user_id], *histories.log.starts[n : n + 2]
        assert user.event_count == end - start
        if model := by_version.get(user.model_version):
            assert_is_replay(model, user, part(histories, n, start, end))
            if checkpoint := held.get(user_id):
                middle = start + checkpoint.event_count
                assert_is_replay(model, checkpoint, part(histories, n, start, middle))
                assert user.recent == histories.pack()[middle:end].tobytes()


def part(histories, n, start, end):
    log = Log(histories.log.events.take(slice(start, end)), np.array([0, end - start]))
    return Histories([histories.user_ids[n]], log, histories.keys[start:end])


def assert_is_replay(model, user, history):
    """By the plain functions for one user, in one pass."""
    assert user.last_place == (history.log.events.time_us[-1], history.keys[-1])
    summary, _ = model.ranker.history_after(model.ranker.empty_history(), history.log.events)
    assert user.interest == summary.to_bytes()
    filter_log(model.ratings, history.log, belief := prior_states(model.ratings, 1))
    for got, wanted in zip(UserState.of(model, user).belief, belief, strict=True):
        np.testing.assert_allclose(got, wanted, rtol=1e-8, atol=1e-8)
