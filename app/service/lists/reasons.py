"""`explain`: a word for why each entry is in a list, and the user's items that put it there."""

from collections.abc import Sequence

from app.domain.events import Event
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.entries import ItemList, OwnItem, Reason
from app.service.lists.influence import REPLAYED_EVENTS, Rescore, most_influential
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer, basket_history
from app.store import events
from app.store.events import Histories


def explained(
    service: Service,
    who: Viewer,
    options: ListOptions,
    answer: ItemList,
    *,
    basket: Sequence[Event] = (),
    rescore: Rescore | None = None,
) -> ItemList:
    """The answer, with its reasons if they were asked for."""
    if not options.explain:
        return answer
    index, entries = who.serving.item_index, answer["items"]
    page = who.serving.slots(entry["item_id"] for entry in entries)
    causes: list[list[int]] = [[] for _ in entries]
    if entries and not answer["cold_start"] and options.rank_by != "newest":
        leave_event_loop()
        causes = most_influential(who, _own_events(service, who, basket), page, options, rescore)
    own = set(who.state.history.items.tolist())
    for entry, item, named in zip(entries, page.tolist(), causes, strict=True):
        entry["reason"] = _reason(who, options, item, is_own=item in own, is_personal=bool(named))
        entry["because"] = [OwnItem(item_id=index.ids[n], title=index.titles[n]) for n in named]
    return answer


def with_one_reason(options: ListOptions, answer: ItemList, reason: Reason) -> ItemList:
    """For a kind of list whose entries are all there for the same reason."""
    if options.explain:
        for entry in answer["items"]:
            entry["reason"], entry["because"] = reason, []
    return answer


def _own_events(service: Service, who: Viewer, basket: Sequence[Event]) -> Histories:
    if who.user_id is None:
        return basket_history(who.serving, basket, who.at_us)
    with service.database.read() as tx:
        return events.latest(tx, who.user_id, REPLAYED_EVENTS)


def _reason(
    who: Viewer, options: ListOptions, item: int, *, is_own: bool, is_personal: bool
) -> Reason:
    if is_own:
        return "again"
    if options.rank_by == "newest" or who.serving.item_events[item] < 1:
        return "new"
    if is_personal:
        return "similar"
    if options.ordered and options.rank_by == "relevance":
        return "ordered"
    return "well_rated" if options.rank_by == "rating" else "trending"
