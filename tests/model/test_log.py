import numpy as np
import pytest

from app.model.log import Events, Log


def log_of(*rows):
    """From rows of user, time and rating. An event's item is its row's number."""
    user, time_us, rating = np.array(rows, dtype=float).reshape(-1, 3).T
    events = Events.of(np.arange(len(rows)), time_us.astype(np.int64), rating, np.ones(len(rows)))
    return Log.from_columns(user, events)


def rows_by_user(log):
    return [log.history(user).item.tolist() for user in range(log.user_count)]


@pytest.fixture
def log():
    return log_of((7, 45, 1), (3, 99, np.nan), (7, 9, 2), (9, 70, 3), (7, 45, np.nan), (7, 11, 4))


def test_events_are_sorted_by_user_and_time_and_ties_keep_their_order(log):
    assert rows_by_user(log) == [[1], [2, 5, 0, 4], [3]]
    assert log.users().tolist() == [0, 1, 1, 1, 1, 2]


def test_a_user_left_without_events_is_dropped(log):
    assert rows_by_user(log.rated()) == [[2, 5, 0], [3]]


def test_latest_keeps_the_end_of_each_history(log):
    assert rows_by_user(log.latest(2)) == [[1], [0, 4], [3]]


def test_joined_logs_keep_their_users_apart(log):
    assert rows_by_user(Log.join([log.rated(), log_of(), log.latest(1)])) == [
        *([2, 5, 0], [3]),
        *([1], [4], [3]),
    ]


def test_gaps_count_the_steps_passed_within_each_history(log):
    assert log.gaps(step_us=10).tolist() == [1, 3]


def test_a_sample_takes_whole_users():
    log = log_of(*((user, time_us, 1) for user in range(100) for time_us in range(5)))
    assert np.diff(log.sample(50).starts).tolist() == [5] * 10
    assert log.sample(500).size == 500


def test_an_empty_log_has_no_users_and_no_gaps(log):
    for empty in log_of(), log.where(np.zeros(log.size, dtype=bool)):
        for derived in empty, empty.rated(), empty.latest(3), empty.sample(10):
            assert (derived.size, derived.user_count) == (0, 0)
        assert empty.gaps(step_us=10).size == 0
