"""`driftrec testbench`. The numerics are imported only when it runs, so that `--help` is quick."""

# ruff: noqa: PT028 (it takes `testbench` for a test)

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from app.evaluation.testbench.sizes import Sizes

_PAPER = Sizes()


def testbench(
    *,
    users: Annotated[int, Option(min=1, help="The paper's N.")] = _PAPER.users,
    items: Annotated[int, Option(min=1, help="The paper's M.")] = _PAPER.items,
    steps: Annotated[int, Option(min=1, help="The paper's T.")] = _PAPER.steps,
    factors: Annotated[int, Option(min=1, help="The paper's K.")] = _PAPER.factors,
    process_variance: Annotated[
        float, Option(help="Of each step of a taste, whose power is one.")
    ] = _PAPER.process_variance,
    noise_variance: Annotated[float, Option(help="Of a rating.")] = _PAPER.noise_variance,
    sampling: Annotated[
        float, Option(help="The share of all users, items and steps that is rated.")
    ] = _PAPER.sampling,
    mix: Annotated[
        float, Option(help="The random matrix's weight in A, beside the identity's.")
    ] = _PAPER.mix,
    iterations: Annotated[int, Option(min=1, help="Of EM.")] = 20,
    seeds: Annotated[int, Option(min=1, help="How many worlds to average over.")] = 5,
    figures: Annotated[
        Path, Option(file_okay=False, help="The folder for the four figures.")
    ] = Path("testbench"),
) -> None:
    """Run the paper's experiment on generated ratings: print its table and draw its figures."""
    from rich.console import Console
    from rich.progress import Progress

    from app.evaluation.testbench.experiment import Method, run_trial
    from app.evaluation.testbench.table import results_table

    sizes = Sizes(users, items, steps, factors, process_variance, noise_variance, sampling, mix)
    if fault := sizes.fault():
        raise typer.BadParameter(fault)
    can_draw = find_spec("matplotlib") is not None
    if can_draw:
        try:
            figures.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise typer.BadParameter(str(error), param_hint="--figures") from error

    console, notes = Console(), Console(stderr=True, markup=False, soft_wrap=True)
    with Progress(console=notes, transient=True, disable=not notes.is_terminal) as progress:
        task = progress.add_task("", total=seeds * len(Method), completed=-1)

        def show(method: Method) -> None:
            progress.update(task, advance=1, description=method)

        trials = [
            run_trial(sizes, seed=n, iterations=iterations, on_method=show) for n in range(seeds)
        ]
    console.print(results_table(trials))

    if can_draw:
        from app.evaluation.testbench.figures import save_figures

        notes.print("Drew", ", ".join(map(str, save_figures(trials, figures))))
    else:
        notes.print("For the figures too, install matplotlib: pip install 'driftrec[plot]'")
