import subprocess
import sys
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from app.evaluation.testbench import baselines, command, kalman, scores
from app.evaluation.testbench.experiment import Method
from app.evaluation.testbench.sizes import Sizes
from app.evaluation.testbench.world import generate

SMALL = Sizes(users=40, items=30, steps=6, factors=2, sampling=0.15)


def world(sizes=SMALL, seed=0):
    return generate(sizes, np.random.default_rng(seed))


def after(iterations, fits):
    *_, last = islice(fits, iterations)
    return last


def run(*options):
    cli = typer.Typer()
    cli.command()(command.testbench)
    small = ["--users=20", "--items=20", "--steps=4", "--factors=2", "--sampling=0.2"]
    return CliRunner().invoke(cli, [*small, "--seeds=1", "--iterations=3", *map(str, options)])


def test_the_generator_keeps_the_papers_variances():
    truth, sample = world(Sizes(users=4000))
    clean = np.vecdot(truth.tastes[sample.user, sample.step - 1], truth.items[sample.item])
    jolts = truth.tastes[:, 1:] - truth.tastes[:, :-1] @ truth.dynamics.transition.T

    assert len(sample.rating) == 0.005 * 4000 * 500 * 20
    measured = [np.mean(x**2) for x in (truth.tastes, truth.items, jolts, sample.rating - clean)]
    assert measured == pytest.approx([1, 1, 0.05, 0.1], rel=0.06)


def test_our_em_nears_the_bound_in_twenty_iterations():
    ratios = []
    for truth, sample in (world(Sizes(), seed) for seed in range(5)):
        bound = scores.tensor_error(kalman.known_parameters(sample, truth), truth)
        ratios.append(scores.tensor_error(after(20, kalman.our_em(sample)), truth) / bound)
    assert min(ratios) > 1
    assert np.mean(ratios) < 1.2


def test_our_em_beats_the_papers_and_both_tuned_baselines():
    truth, sample = world(Sizes())
    error = partial(scores.tensor_error, truth=truth)
    random_items = np.random.default_rng(1).normal(size=truth.items.shape)
    assert (
        error(after(20, kalman.our_em(sample)))
        < error(after(20, kalman.papers_em(sample, random_items)))
        < error(baselines.tuned_time_svd(sample, error))
        < error(baselines.tuned_svd(sample, error))
    )


@pytest.mark.parametrize(
    ("tuned", "speed"), [(baselines.tuned_svd, 0), (baselines.tuned_time_svd, 0.3)]
)
def test_each_baseline_recovers_a_world_of_its_own_kind(tuned, speed):
    truth, sample = world(SMALL._replace(sampling=0.5))
    tastes = truth.tastes[:, :1] + speed * truth.tastes[::-1, :1] * np.arange(6)[:, None]
    rating = np.vecdot(tastes[sample.user, sample.step - 1], truth.items[sample.item])
    error = partial(scores.tensor_error, truth=replace(truth, tastes=tastes))
    assert error(tuned(replace(sample, rating=rating), error)) < 0.02


def test_one_iteration_of_the_papers_em_is_its_printed_m_step():
    """From the posterior of each user's whole path, solved as one Gaussian."""
    sizes = SMALL._replace(users=10, items=5, sampling=0.5)
    truth, sample = world(sizes)
    (users, _, steps, factors, *_), guess = sizes, truth.items + 0.5
    walk = np.kron(1 + 0.1 * np.minimum(*np.indices((steps + 1, steps + 1))), np.eye(factors))

    statistics = np.zeros((users, steps + 1, steps + 1, factors, factors))
    means = np.zeros((users, steps + 1, factors))
    for user, own in enumerate(sample.user == np.arange(users)[:, None]):
        design = np.zeros((own.sum(), steps + 1, factors))
        design[np.arange(own.sum()), sample.step[own]] = guess[sample.item[own]]
        design = design.reshape(own.sum(), -1)
        covariance = np.linalg.inv(np.linalg.inv(walk) + design.T @ design)
        mean = covariance @ design.T @ sample.rating[own]
        second = (covariance + np.outer(mean, mean)).reshape(steps + 1, factors, steps + 1, factors)
        statistics[user], means[user] = second.swapaxes(1, 2), mean.reshape(-1, factors)

    t = np.arange(1, steps + 1)
    a1, a2, a3 = (statistics[:, i, j].sum((0, 1)) for i, j in ((t - 1, t - 1), (t, t - 1), (t, t)))
    a = a2 @ np.linalg.inv(a1)
    seconds, firsts = (
        statistics[sample.user, sample.step, sample.step],
        means[sample.user, sample.step],
    )
    v = np.array(
        [
            np.linalg.solve(seconds[rated].sum(axis=0), sample.rating[rated] @ firsts[rated])
            for rated in sample.item == np.arange(sizes.items)[:, None]
        ]
    )
    h, y = v[sample.item], sample.rating
    variances = [
        np.trace(statistics[:, 0, 0].sum(axis=0)) / (users * factors),
        np.trace(a3 - 2 * a2 @ a.T + a @ a1 @ a.T) / (users * factors * steps),
        np.mean(y**2 - 2 * y * np.vecdot(h, firsts) + np.einsum("ni,nij,nj->n", h, seconds, h)),
    ]

    found = next(kalman.papers_em(sample, guess))
    dynamics = found.dynamics
    np.testing.assert_allclose(dynamics.transition, a, atol=1e-8)
    np.testing.assert_allclose(found.items, v, atol=1e-8)
    learned = dynamics.initial_covariance[0, 0], dynamics.process_noise[0, 0], found.noise_variance
    np.testing.assert_allclose(learned, variances, atol=1e-8)


def test_the_truth_under_any_linear_map_has_no_error():
    truth, _ = world()
    turn, dynamics = np.array([[2.0, 1.0], [-0.5, 3.0]]), truth.dynamics
    turned = replace(
        truth,
        tastes=truth.tastes @ turn.T,
        items=truth.items @ np.linalg.inv(turn),
        dynamics=replace(
            dynamics,
            transition=turn @ dynamics.transition @ np.linalg.inv(turn),
            process_noise=turn @ dynamics.process_noise @ turn.T,
            initial_covariance=turn @ turn.T,
        ),
    )
    assert scores.measure(turned, truth) == pytest.approx([0] * 7, abs=1e-6)


def test_the_tensor_error_is_that_of_the_whole_tensor():
    truth, sample = world()
    found = next(kalman.our_em(sample))
    tensor = found.tastes @ found.items.T + found.user_biases[..., None] + found.item_biases
    wanted = np.sqrt(np.mean((tensor - truth.tastes @ truth.items.T) ** 2))
    assert scores.tensor_error(found, truth) == pytest.approx(wanted)


def test_the_command_prints_every_method_and_draws_four_figures(tmp_path):
    result = run("--figures", tmp_path / "new")
    assert result.exit_code == 0, result.output
    assert all(method in result.stdout for method in Method)
    assert [path.read_bytes()[1:4] for path in (tmp_path / "new").iterdir()] == [b"PNG"] * 4


def test_without_matplotlib_it_prints_the_table_and_says_how_to_draw(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run("--figures", tmp_path / "new")
    assert result.exit_code == 0, result.output
    assert Method.OURS in result.stdout
    assert "driftrec[plot]" in result.stderr
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "options",
    [
        ["--factors=1", "--steps=1"],
        ["--sampling=0.002"],
        ["--mix=1", "--noise-variance=1e-6", "--process-variance=1e-6"],
        ["--mix=0", "--noise-variance=1e6", "--process-variance=0.99"],
    ],
    ids=" ".join,
)
def test_extreme_sizes_still_give_a_table(options, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run(*options)
    assert result.exit_code == 0, result.output
    assert "nan" not in result.stdout


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--process-variance=1", "process variance"),
        ("--noise-variance=nan", "noise variance"),
        ("--sampling=inf", "sampling"),
        ("--sampling=1e-9", "ratings"),
        ("--mix=-1", "mix"),
        ("--factors=20", "20 factors"),
        (f"--figures={__file__}/figures", "--figures"),
    ],
)
def test_impossible_options_are_refused_by_name(option, cause):
    result = run(option)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_importing_the_command_loads_no_numerics():
    code = f"import sys, {command.__name__}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
