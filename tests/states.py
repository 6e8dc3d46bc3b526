"""Checks on users' states."""

import numpy as np

from app.service.state.user_state import UserState, advance
from app.store import counters, events, models, users


def assert_same_state(api, one, other):
    first, second = (api.read("users", user_id) for user_id in (one, other))
    for name in ("event_count", "timestamp", "last_event_at", "model_version"):
        assert first[name] == second[name]
    for name in ("mean", "covariance"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9, atol=1e-9)
    assert api.list_for(one, repeat=True, k=50) == api.list_for(other, repeat=True, k=50)


def assert_states_are_replays(service):
    """Every stored state equals a replay of its events under the model that it names."""
    with service.database.snapshot() as tx:
        stored = users.get_many(tx, [user.user_id for user in users.everyone(tx)])
        histories = events.histories(tx, stored)
        kept = [models.UNTRAINED, *(entry.version for entry in models.versions(tx))]
        by_version = {version: models.load(tx, version)[0] for version in kept}
        assert sum(counters.events_by_day(tx).values()) == histories.log.size
    assert histories.user_ids == sorted(stored)
    for version, model in by_version.items():
        for replayed in advance(model, version, histories, {})[0]:
            user = stored[replayed.user_id]
            assert user.event_count == replayed.event_count
            if user.model_version == version:
                assert (user.last_us, user.last_key) == (replayed.last_us, replayed.last_key)
                assert user.interest == replayed.interest
                beliefs = (UserState.of(model, each).belief for each in (user, replayed))
                for got, wanted in zip(*beliefs, strict=True):
                    np.testing.assert_allclose(got, wanted, rtol=1e-8, atol=1e-8)
