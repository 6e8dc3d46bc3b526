"""Simulated experiments, with heavy and light users who come back, and a look every day."""

import numpy as np
import pytest

from app.model.experiments import MAX_WEIGHT, Sums, difference_interval, is_split_wrong

DAYS = 28


def sums(shown, taken):
    shown, taken = shown[shown > 0], taken[shown > 0]
    weight = np.minimum(shown, MAX_WEIGHT)
    gain = weight * taken / shown
    columns = (shown > 0, taken > 0, shown, taken, weight, gain, weight**2, gain**2, weight * gain)
    return Sums(*(float(column.sum()) for column in columns))


def looks(seed, users, lift=0.0, share=0.5):
    """Each day's sums for the two variants. Users take a tenth of their lists on average."""
    random = np.random.default_rng(seed)
    lists_a_day, first_day = random.lognormal(-1, 1.5, users), random.integers(DAYS, size=users)
    is_new = random.random(users) < share
    chance = np.minimum(random.beta(1, 9, users) * (1 + lift * is_new), 1)
    shown, taken = np.zeros((2, users), np.int64)
    for day in range(DAYS):
        today = random.poisson(lists_a_day * (day >= first_day)) + (day == first_day)
        shown, taken = shown + today, taken + random.binomial(today, chance)
        yield sums(shown[~is_new], taken[~is_new]), sums(shown[is_new], taken[is_new])


def intervals(days):
    return filter(None, (difference_interval(a, b, comparisons=1) for a, b in days))


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_without_a_difference_hardly_any_experiment_ever_claims_one(share):
    claims = mismatches = naive_claims = 0
    for seed in range(200):
        days = list(looks(seed, users=2000, share=share))
        found = list(intervals(days))
        assert found
        claims += any(low > 0 or high < 0 for low, high in found)
        mismatches += any(is_split_wrong([a.users, b.users], [1 - share, share]) for a, b in days)
        naive_claims += any(
            abs(a.rate - b.rate) > 1.96 * (a.variance + b.variance) ** 0.5 for a, b in days[7:]
        )
    assert claims <= 14 < naive_claims
    assert mismatches <= 1


def test_a_lift_of_a_fifth_on_5000_users_is_found_in_most():
    found = sum(any(low > 0 for low, _ in intervals(looks(s, 5000, lift=0.2))) for s in range(40))
    assert found > 28


def test_the_variance_is_that_of_a_bootstrap_over_users():
    random = np.random.default_rng(0)
    shown = random.geometric(0.05, 500)
    taken = random.binomial(shown, random.beta(1, 4, 500))
    whole = Sums.total(map(Sums.of_user, shown.tolist(), taken.tolist()))
    assert whole == pytest.approx(sums(shown, taken))
    rates = [sums(shown[n], taken[n]).rate for n in random.integers(500, size=(2000, 500))]
    assert whole.variance == pytest.approx(np.var(rates), rel=0.1)


def test_one_robot_cannot_decide_an_experiment():
    *_, (a, b) = looks(0, users=5000)
    low, high = difference_interval(a, Sums.total([b, Sums.of_user(10**6, 10**6)]), comparisons=1)
    assert low < 0 < high
