"""The paper's four figures. Needs matplotlib, from the `plot` extra."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.evaluation.testbench.experiment import Method, Trial, mean_errors

_COLOURS = {
    Method.BOUND: "black",
    Method.OURS: "#0072b2",
    Method.PAPER_FROM_SVD: "#009e73",
    Method.PAPER: "#e69f00",
    Method.TIME_SVD: "#d55e00",
    Method.SVD: "#cc79a7",
}
_PARAMETERS = {
    "transition": "$A$",
    "items": "$V$",
    "initial_variance": r"$\sigma_U^2$",
    "process_variance": r"$\sigma_Q^2$",
    "noise_variance": r"$\sigma_R^2$",
}
_EMS = Method.OURS, Method.PAPER_FROM_SVD, Method.PAPER


def save_figures(trials: list[Trial], folder: Path) -> list[Path]:
    figures = {
        folder / "parameters.png": _parameters(trials),
        folder / "states.png": _errors(trials, "tastes", "User factors"),
        folder / "tensor.png": _errors(trials, "tensor", "Preference tensor"),
        folder / "path.png": _path(trials[0]),
    }
    for path, figure in figures.items():
        figure.savefig(path, dpi=150)
    return list(figures)


def _parameters(trials: list[Trial]) -> Figure:
    figure = Figure(figsize=(14, 3.4), layout="constrained")
    for place, (name, symbol) in enumerate(_PARAMETERS.items(), start=1):
        axes = figure.add_subplot(1, len(_PARAMETERS), place, title=symbol)
        for method in _EMS:
            _plot_errors(axes, trials, method, name)
        axes.set_ylim(bottom=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(_EMS))
    figure.supylabel("RMSE")
    return figure


def _errors(trials: list[Trial], name: str, title: str) -> Figure:
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.add_subplot(title=title, ylabel="RMSE")
    for method in Method:
        _plot_errors(axes, trials, method, name)
    axes.set_ylim(bottom=0)
    figure.legend(loc="outside right center")
    return figure


def _plot_errors(axes: Axes, trials: list[Trial], method: Method, name: str) -> None:
    errors = [getattr(each, name) for each in mean_errors(trials, method)]
    colour, label = _COLOURS[method], method.value
    if method in _EMS:
        axes.plot(range(1, len(errors) + 1), errors, marker=".", color=colour, label=label)
    else:
        axes.axhline(errors[-1], linestyle="--", color=colour, label=label)
    axes.set_xlabel("EM iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _path(trial: Trial) -> Figure:
    """The paper draws three factors in one cube; side by side, they are easier to follow."""
    steps, factors = np.arange(len(trial.true_path)) + 1, min(trial.true_path.shape[1], 3)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for k in range(factors):
        axes = figure.add_subplot(1, factors, k + 1, title=f"factor {k + 1}", xlabel="step")
        axes.plot(steps, trial.true_path[:, k], "k.-", label="truth")
        for method in Method.OURS, Method.PAPER, Method.TIME_SVD, Method.SVD:
            path = trial.outcomes[method].path
            axes.plot(steps, path[:, k], color=_COLOURS[method], label=method.value)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.supylabel("one user's taste")
    return figure
