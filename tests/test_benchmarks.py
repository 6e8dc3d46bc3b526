"""The benchmarks still run, and judge rightly. Nothing here depends on how long anything takes."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from app.domain.events import Event
from app.evaluation.protocol import split
from benchmarks.peers.__main__ import table
from benchmarks.peers.lists import Ease, OwnFrequency
from benchmarks.speed import load
from benchmarks.speed.__main__ import measure
from benchmarks.speed.bench import Bench
from benchmarks.speed.processes import BenchmarkError, run, serving
from benchmarks.speed.table import Row, Target
from benchmarks.speed.world import END_S, START_S, World
from benchmarks.steering.boost import boost
from benchmarks.steering.claims import Comparison
from benchmarks.steering.explore import explore
from benchmarks.steering.questions import questions
from benchmarks.steering.town import Town, served
from tests.conftest import unavailable
from tests.logs import two_camps


@pytest.mark.parametrize(
    ("ours", "target", "cells"),
    [
        (0.001, Target("faster", 30), "1 ms | 100 ms | 100.00 | 30 times faster | yes"),
        (0.01, Target("faster", 30), "10 ms | 100 ms | 10.00 | 30 times faster | **no**"),
        (0.3, Target("at most", 2), "300 ms | 100 ms | 3.00 | at most 2 | **no**"),
        (0.3, Target("at least", 2), "300 ms | 100 ms | 3.00 | at least 2 | yes"),
    ],
)
def test_a_row_is_judged_in_its_targets_direction(ours, target, cells):
    assert str(Row("work", "peer", ours, 0.1, "s", target)) == f"| work | peer | {cells} |"


def test_the_generated_log_is_skewed_and_its_sequel_comes_later():
    world = World.at_scale(0.05)
    year, sequel = world.year(), world.sequel(0.01)
    assert (len(year.user), len(sequel.user)) == (50_000, 500)
    assert START_S <= year.time_s[0] < year.time_s[-1] < END_S <= sequel.time_s[0]
    for counts in (np.bincount(year.user), np.bincount(year.item)):
        assert counts.max() > 5 * np.median(counts)


def test_the_smoother_is_timed_on_the_problem_that_statsmodels_solves(tmp_path):
    (row,) = measure(Bench(0.02, tmp_path, tmp_path), ["smoother"])
    assert isinstance(row, Row), str(row)


def test_peak_memory_is_the_commands_own(tmp_path):
    idle, busy = (run(sys.executable, "-c", f"b'x' * {n}", cwd=tmp_path) for n in (0, 10**8))
    assert idle.peak_bytes < 5e7 < 1e8 < busy.peak_bytes


@pytest.mark.processes
def test_wrk_sends_distinct_ratings_and_reports_refusals(tmp_path):
    if not shutil.which("wrk"):
        unavailable("wrk is not installed")
    requests = tmp_path / "requests.txt"
    with serving(sys.executable, "-m", "benchmarks.speed.bare", "bare.db", cwd=tmp_path) as server:
        requests.write_text(json.dumps({"user_id": "ann", "item_id": "m1", "rating": 4})[1:-1])
        load.send(server, requests, from_s=END_S, duration_s=1)
        requests.write_text("/nowhere")
        with pytest.raises(BenchmarkError, match="requests failed"):
            load.send(server, requests, from_s=END_S, duration_s=1, pause_s=0.1)
    with closing(sqlite3.connect(tmp_path / "bare.db")) as database:
        times_s = [time_s for (time_s,) in database.execute("SELECT timestamp FROM bare")]
    assert len(set(times_s)) == len(times_s) > 0


def test_list_peers_find_what_anyone_can_see():
    baskets = {"ann": "aab", "bo": "ab", "cy": "cd", "di": "cd", "ed": "cd", "flo": "a"}
    history = [Event(user, item, None, 0) for user, items in baskets.items() for item in items]
    ease, own = Ease(penalty=1, latest=3), OwnFrequency(half_life_us=1e9)
    ease.train(history)
    own.train(history)
    assert ease.offer("flo", 0, repeat=False) == ["b", "c", "d"]
    assert own.offer("ann", 0, repeat=True) == ["a", "b", "c", "d"]


def test_a_peer_is_shown_at_its_best_setting():
    events = [Event(e["user_id"], e["item_id"], e["rating"], e["timestamp"]) for e in two_camps()]
    tried = []
    _, shown = table(split(events), ["ease", "own-frequency"], tried.append)
    gains = [float(row.split("|")[5]) for row in (shown, *tried)]
    assert gains[0] == max(gains) > min(gains)


def test_a_claim_needs_a_clear_difference():
    assert Comparison("", [1, 2, 3], [3, 4, 5.1], "lower").holds
    assert not Comparison("", [1, 2, 3], [3, 1, 3], "lower").holds
    assert not Comparison("", [1, 2, 3], [3, 4, 5.1], "higher").holds
    assert not Comparison("", [1, 2], [2, 1], "the same").holds


@pytest.mark.processes
def test_the_steering_trials_run_and_a_boost_does_what_it_says():
    town = Town(users=100, items=100, seed=0)
    with served(town) as service:
        assert [comparison.holds for comparison in boost(service, town)] == [True, True]
        rest = [*questions(service, town, newcomers=2), *explore(service, town, 2, takers=1)]
    assert all(np.isfinite([c.steered, c.plain]).all() for c in rest)
