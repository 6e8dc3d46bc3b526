"""A training run, from its request to its end."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

Status = Literal["queued", "running", "succeeded", "skipped", "failed"]


class Job(NamedTuple):
    id: int
    status: Status
    fresh: bool
    scheduled: bool
    """Started by the schedule, not by a request."""
    created_us: int
    started_us: int | None = None
    finished_us: int | None = None
    stage: str | None = None
    progress: float = 0.0
    objective: Sequence[float] = ()
    reason: str | None = None
    model_version: int | None = None
    attempts: int = 0
    """Also the fencing token: only the trainer that made the latest attempt may end the job."""
    lease_until_us: int | None = None
    changes_seen: int = 0
    """How many changes the log had had when the run began."""

    @property
    def is_finished(self) -> bool:
        return self.status not in ("queued", "running")
