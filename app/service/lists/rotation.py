"""`rotate`: lowers the scores of what this user was shown and passed over."""

from collections.abc import Mapping

from app.domain.values import DAY_US
from app.model.arrays import Array
from app.model.reranking.rotation import Showing, penalties
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer
from app.store import impressions

_LATEST_IMPRESSIONS = 100


def rotate(
    service: Service, who: Viewer, options: ListOptions, scores: Array, places: Mapping[str, int]
) -> None:
    """Change `scores` in place. `places` says where in it each item's score is."""
    if not options.rotate or options.rank_by == "newest":
        return
    rows = latest_impressions(service, who, options)
    now_us = max([who.at_us, *(row.time_us for row in rows)])
    shown = (
        Showing(now_us - row.time_us, row.item_ids, [credit.position for credit in row.credits])
        for row in rows
    )
    for item_id, penalty in penalties(shown).items():
        if (place := places.get(item_id, len(scores))) < len(scores):
            scores[place] -= options.rotate * penalty


def latest_impressions(
    service: Service, who: Viewer, options: ListOptions
) -> list[impressions.StoredImpression]:
    """Newest first."""
    if who.user_id is None:
        return []
    leave_event_loop()
    # A site's clock may be ahead of ours, and what it has just shown must count all the same.
    last_us = service.clock() + DAY_US if options.at_us is None else options.at_us
    with service.database.read() as tx:
        return impressions.latest(tx, who.user_id, last_us, _LATEST_IMPRESSIONS)
