"""The command that trains."""

from typing import Annotated

import typer

from app.cli.terminal import open_service, progress_bar
from app.domain.errors import DriftrecError

commands = typer.Typer()


@commands.command()
def retrain(
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start from nothing, and drop older versions.")
    ] = False,
) -> None:
    """Train once, and publish the model. A running service takes it up by itself."""
    from app.service.admin import stats, versions
    from app.training import trainer

    with open_service() as service:
        with progress_bar() as progress:
            job = trainer.retrain(
                service,
                fresh=fresh,
                watch=lambda job: progress(job.stage or "waiting", job.progress),
            )
            done, users = 0, stats.user_count(service)
            for count in trainer.chores(service):
                progress("updating users", (done := done + count) / max(users, 1))
        if job.status == "failed":
            raise DriftrecError(f"training failed, and the old model still serves: {job.reason}")
        if job.status == "skipped" or job.model_version is None:
            print(f"Skipped: {job.reason}.")
            return
        model = versions.get(service, job.model_version)
    print(
        f"Published model {model['version']}, fitted in {model['training_s']:.1f} s on "
        f"{model['events']:,} events by {model['users']:,} users on {model['items']:,} items."
    )
    if "rmse" in (figures := model["validation"]):
        print(
            f"On the newest {figures['ratings']:,} ratings, held out: RMSE {figures['rmse']:.4g} "
            f"against the mean's {figures['baseline_rmse']:.4g}; the 90% interval covers "
            f"{figures['coverage_90']:.0%}."
        )
    if job.reason:
        print(f"Note: {job.reason}.")
