"""Training examples: windows of a user's events, and the negatives that they are ranked against."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.compiled import inlined, kernel
from app.model.interest.parameters import GAP_BINS
from app.model.interest.reference import gap_bin
from app.model.log import Log

WINDOW = 48
"""A window has up to this many targets, all of one user."""
CONTEXT = 64
"""The filters start this many events before a window."""
LOOK_BACK = 2000
"""How many of a user's earlier events are kept out of the negatives. It bounds a window's cost."""
NEW_ODDS = 2.0
ACTIVITY_POWER = 0.3
"""A user's windows are drawn less by this power of their events: heavy users must not rule."""


class Batch(NamedTuple):
    """Windows laid end to end: the events that the filters observe, then the targets."""

    items: Ints
    marks: Ints
    gaps: Ints
    """The bin of the time since the event before."""
    drifts: Mask
    """Whether any time has passed since the event before."""
    opens: Mask
    """Whether the filters start from the prior at this event."""

    targets: Ints
    """Each target's item."""
    sources: Ints
    """The observed event that each target is predicted from, or -1 for the prior."""
    target_gaps: Ints
    values: Floats32

    negatives: Ints
    """Distinct items in ascending order, shared by the targets."""
    corrections: Floats32
    """The log of the number of items that each negative stands for."""
    allowed: Mask
    """(targets, negatives) Which negatives compete with each target."""


class Examples:
    """A log's events, cut into windows. A target is predicted from the state before its visit."""

    def __init__(self, log: Log, marks: Ints, values: Floats, item_count: int) -> None:
        self.items, self.times_us, self.marks = log.events.item, log.events.time_us, marks
        self.values = values.astype(np.float32)
        self.counts = np.bincount(self.items, minlength=item_count)
        # Negatives are drawn by the square root of popularity.
        self._cumulative_odds = np.sqrt(self.counts).cumsum()

        users, opens_visit = log.users(), log.opens_visit()
        visit_edges, visits = np.append(np.flatnonzero(opens_visit), log.size), opens_visit.cumsum()
        self.user_starts = log.starts[users]
        self.visit_starts, self.visit_ends = visit_edges[visits - 1], visit_edges[visits]
        self.gaps = gap_bin(self.times_us - self.times_us[self.visit_starts - 1])
        self.gaps[self.visit_starts == self.user_starts] = GAP_BINS - 1
        _, firsts, pairs = np.unique(
            users * item_count + self.items, return_index=True, return_inverse=True
        )
        self.is_repeat = firsts[pairs] < self.visit_starts

        # Windows are counted from a user's last event, so the newest is a full one.
        remaining = log.starts[users + 1] - 1 - np.arange(log.size)
        self.window_ends = np.flatnonzero(remaining % WINDOW == 0) + 1
        self.window_starts = np.append(0, self.window_ends[:-1])
        self.window_sizes = np.add.reduceat(self.values > 0, self.window_starts, dtype=np.int64)
        self.window_times_us = self.times_us[self.window_ends - 1]
        self._odds: Floats = np.diff(log.starts)[users[self.window_starts]] ** -ACTIVITY_POWER

    def odds(self, since_us: int) -> Floats:
        """How often to draw each window. Those with events from this time on are yet unlearned."""
        return np.where(self.window_times_us >= since_us, NEW_ODDS * self._odds, self._odds)

    def draw(self, odds: Floats, targets: int, rng: np.random.Generator) -> Iterator[Ints]:
        """Endless groups of windows, each group with about this many targets.

        Systematic sampling in shuffled rounds sees each window as evenly as its odds allow.
        """
        cumulative = np.cumsum(odds * (self.window_sizes > 0))
        count = max(len(odds), targets)
        while True:
            points = (np.arange(count) + rng.random()) / count
            windows = rng.permutation(cumulative.searchsorted(points * cumulative[-1]))
            groups = (self.window_sizes[windows].cumsum() - 1) // targets
            yield from np.split(windows, np.flatnonzero(np.diff(groups)) + 1)

    def batch(self, windows: Ints, negative_count: int, rng: np.random.Generator) -> Batch:
        return self.batch_of(
            self.window_starts[windows], self.window_ends[windows], negative_count, rng
        )

    def batch_of(
        self, starts: Ints, ends: Ints, negative_count: int, rng: np.random.Generator
    ) -> Batch:
        """The targets in these ranges of events, each range being of one user."""
        context_ends = self.visit_starts[ends - 1]
        context_starts = np.maximum(self.user_starts[starts], context_ends - CONTEXT - WINDOW)
        observed, observed_window = _ranges(context_starts, context_ends)
        opens = observed == context_starts[observed_window]

        targets, window = _ranges(starts, ends)
        counted = self.values[targets] > 0
        targets, window = targets[counted], window[counted]
        seen = self.visit_starts[targets] - context_starts[window]
        sources = np.where(seen > 0, observed_window.searchsorted(window) + seen - 1, -1)

        negatives, corrections = self._negatives(negative_count, rng)
        allowed = _allowed(
            self.items,
            negatives,
            np.maximum(self.user_starts[starts], starts - LOOK_BACK)[window],
            np.minimum(self.visit_ends[targets], targets + LOOK_BACK),
            targets,
            self.is_repeat,
        )
        return Batch(
            items=self.items[observed],
            marks=self.marks[observed],
            gaps=self.gaps[observed],
            drifts=(self.visit_starts[observed] == observed) & ~opens,
            opens=opens,
            targets=self.items[targets],
            sources=sources,
            target_gaps=self.gaps[targets],
            values=self.values[targets],
            negatives=negatives,
            corrections=corrections,
            allowed=allowed,
        )

    def _negatives(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats32]:
        """A stratified sample of items, and the logs of their importance weights."""
        spacing = self._cumulative_odds[-1] / count
        points = (np.arange(count) + rng.random(count)) * spacing
        drawn, times = np.unique(self._cumulative_odds.searchsorted(points), return_counts=True)
        return drawn, np.log(times * spacing / np.sqrt(self.counts[drawn])).astype(np.float32)


def _ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The ranges joined into one, and for each entry the range that it came from."""
    sizes = ends - starts
    owners = np.repeat(np.arange(len(sizes)), sizes)
    return np.arange(len(owners)) + (ends - sizes.cumsum())[owners], owners


@kernel
def _allowed(
    items: Ints, negatives: Ints, starts: Ints, ends: Ints, targets: Ints, is_repeat: Mask
) -> Mask:
    """An item that is new to its user competes only with others that are; a repeat, with all.

    The filter then spends nothing on remembering what a user has had, which the ranker knows.
    A target's user has had `items[starts[target]:ends[target]]`.
    """
    allowed = np.empty((len(targets), len(negatives)), np.bool_)
    unseen = np.empty(len(negatives), np.bool_)
    start = position = -1
    for row, target in enumerate(targets):
        if starts[row] != start or ends[row] < position:
            start = position = starts[row]
            unseen[:] = True
        while position < ends[row]:
            column = _column(negatives, items[position])
            if column >= 0:
                unseen[column] = False
            position += 1
        repeat = is_repeat[target]
        for column in range(len(negatives)):
            allowed[row, column] = unseen[column] | repeat
        column = _column(negatives, items[target])
        if column >= 0:
            allowed[row, column] = False
    return allowed


@inlined
def _column(negatives: Ints, item: int) -> int:
    """The item's place among the negatives, or -1."""
    low, size = 0, len(negatives)
    while size > 1:
        half = size // 2
        low += half * (negatives[low + half] <= item)
        size -= half
    return low if negatives[low] == item else -1
