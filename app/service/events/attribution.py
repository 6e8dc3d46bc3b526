"""Credits each event to the latest impression of its item to its user, at or before its time.

Whichever of the two is stored second makes the match, so their order of arrival does not matter.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter

from app.service.core import Commit
from app.store import impressions
from app.store.events import StoredEvent
from app.store.impressions import Action, Credit, StoredImpression
from app.store.outcomes import Tally

_time_us = attrgetter("time_us")


def follow_events(
    commit: Commit, *, added: Sequence[StoredEvent], removed: Sequence[StoredEvent]
) -> None:
    """Credit added events to impressions, and uncredit removed ones. Lock the users first."""
    shown = _candidates(commit, added)
    if not shown and not removed:
        return
    user_ids = {row.user_id for row in shown}
    added = [event for event in added if event.user_id in user_ids]
    names = impressions.item_ids(commit.tx, {event.item for event in added}) if added else {}
    actions = [Action(e.user_id, e.key, names[e.item], e.time_us, e.type) for e in added]
    tally = Tally()
    _recredit(commit, tally, shown, given=actions, withdrawn=removed)
    tally.save(commit.tx, commit.lane)


def follow_impressions(commit: Commit, tally: Tally, new: Sequence[StoredImpression]) -> None:
    """Call once these are stored. Events that arrived before them may now be credited to them."""
    tx, first_us = commit.tx, min(map(_time_us, new))
    last_events_us = impressions.last_events_us(tx, list({row.user_id for row in new}), first_us)
    late = [row for row in new if last_events_us.get(row.user_id, first_us - 1) >= row.time_us]
    if not late:
        return
    wanted: defaultdict[str, set[str]] = defaultdict(set)
    for row in late:
        wanted[row.user_id].update(row.item_ids)
    last_us = max(map(_time_us, late)) + commit.settings.attribution_window_us
    found = impressions.actions(tx, list(wanted), min(map(_time_us, late)), last_us)
    actions = [action for action in found if action.item_id in wanted[action.user_id]]
    _recredit(commit, tally, _candidates(commit, actions), given=actions, withdrawn=actions)


def _candidates(commit: Commit, events: Sequence[Action | StoredEvent]) -> list[StoredImpression]:
    """At least the impressions that these events could be credited to."""
    if not events:
        return []
    user_ids, times_us = set(map(attrgetter("user_id"), events)), list(map(_time_us, events))
    first_us = min(times_us) - commit.settings.attribution_window_us
    return impressions.between(commit.tx, user_ids, first_us, max(times_us))


def _recredit(
    commit: Commit,
    tally: Tally,
    candidates: list[StoredImpression],
    *,
    given: Sequence[Action],
    withdrawn: Sequence[Action | StoredEvent],
) -> None:
    """Take back the credits of the `withdrawn` events, and credit the `given` ones."""
    rows = {row.identity: row for row in candidates}
    credits: dict[tuple[str, int, int], list[Credit]] = {}
    if gone := {(event.user_id, event.key) for event in withdrawn}:
        # Not only the candidates: the window may have been longer when a credit was given.
        for row in impressions.credited(commit.tx, {user_id for user_id, _ in gone}):
            rows[row.identity] = row
            kept = [each for each in row.credits if (row.user_id, each.event_key) not in gone]
            credits[row.identity] = kept
    for row, credit in _matches(candidates, given, commit.settings.attribution_window_us):
        credits.setdefault(row.identity, list(row.credits)).append(credit)

    changed = [
        rows[identity]._replace(credits=tuple(sorted(found)))
        for identity, found in credits.items()
        if set(found) != set(rows[identity].credits)
    ]
    impressions.save_credits(commit.tx, changed)
    tally.count((rows[row.identity] for row in changed), -1)
    tally.count(changed, 1)


def _matches(
    candidates: list[StoredImpression], actions: Sequence[Action], window_us: int
) -> list[tuple[StoredImpression, Credit]]:
    """Of simultaneous impressions, the one with the highest key counts as the latest."""
    wanted: defaultdict[str, set[str]] = defaultdict(set)
    for action in actions:
        wanted[action.user_id].add(action.item_id)
    showing = defaultdict(list)
    for row in sorted(candidates):
        for item_id in wanted[row.user_id].intersection(row.item_ids):
            showing[row.user_id, item_id].append(row)
    matches = []
    for action in actions:
        rows = showing[action.user_id, action.item_id]
        earlier = bisect_right(rows, action.time_us, key=_time_us)
        if earlier and action.time_us - (row := rows[earlier - 1]).time_us <= window_us:
            position = row.item_ids.index(action.item_id)
            matches.append((row, Credit(action.key, position, action.type)))
    return matches
