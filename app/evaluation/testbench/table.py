"""The results as a table."""

from math import isnan
from statistics import fmean

from rich import box
from rich.table import Table

from app.evaluation.testbench.experiment import Method, Trial, mean_errors, ratios_to_bound


def results_table(trials: list[Trial]) -> Table:
    iterations = len(trials[0].outcomes[Method.OURS].errors)
    table = Table(
        "method",
        title=f"RMSE after {iterations} iterations, mean of {len(trials)} seeds",
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for heading in "tensor", "/ bound", "worst", "tastes", "V", "A", "noise":
        table.add_column(heading, justify="right")
    for method in Method:
        final, ratios = mean_errors(trials, method)[-1], ratios_to_bound(trials, method)
        learned = final.tastes, final.items, final.transition, final.noise_variance
        table.add_row(
            method,
            f"{final.tensor:.3f}",
            f"{fmean(ratios):.2f}",
            f"{max(ratios):.2f}",
            *("" if isnan(error) else f"{error:.3f}" for error in learned),
        )
    return table
