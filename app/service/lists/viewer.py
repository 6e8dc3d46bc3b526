"""`Viewer`: the user or visitor whom a list is for, with their state at the list's time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from app.domain.events import Event, event_key
from app.model.arrays import Array, Ints
from app.model.features.context import Context
from app.model.ratings.filter import project
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.options import ListOptions
from app.service.state.readers import current_user
from app.service.state.serving import ServingState
from app.service.state.user_state import UserState, advance
from app.store import events
from app.store.events import Histories
from app.store.users import User


class Viewer(NamedTuple):
    serving: ServingState
    user_id: str | None
    state: UserState
    at_us: int
    seen: Array
    """Items to leave out: usually those that they have had events with, and none with `repeat`."""

    def context(self, *, repeat: bool) -> Context:
        taste = self.state.belief.mean[0, : self.serving.model.ratings.factors]
        return Context(
            self.serving.item_state, self.state.history, taste, self.at_us, repeat=repeat
        )

    def predict(self, items: Ints) -> tuple[Sequence[float | None], Sequence[float | None]]:
        """Predicted ratings and standard deviations; None while the whole log has no rating."""
        if self.serving.ratings.count <= 0:
            return [None] * len(items), [None] * len(items)
        rating, sd = self.serving.predictor.predict(self.state.belief, items)
        return rating.tolist(), sd.tolist()


def viewer(
    service: Service,
    serving: ServingState,
    user_id: str | None,
    user: User | None,
    options: ListOptions,
) -> Viewer:
    """From a user's row, or for nobody in particular."""
    if serving.item_state.is_large or options.seen_types:
        leave_event_loop()
    at_us, state = serving.moment(options.at_us, service.clock()), UserState.of(serving.model, user)
    seen: Array = state.history.items[:0] if options.repeat else state.history.items
    if len(seen) and options.seen_types and user_id is not None:
        with service.database.read() as tx:
            seen = events.items_of_types(tx, user_id, list(options.seen_types))
    state = state._replace(belief=project(serving.model.ratings, state.belief, at_us))
    return Viewer(serving, user_id, state, at_us, seen)


def user_viewer(service: Service, user_id: str, options: ListOptions) -> Viewer:
    serving = service.serving
    user = current_user(service, serving, user_id) if options.personal else None
    return viewer(service, serving, user_id, user, options)


def basket_viewer(service: Service, basket: Sequence[Event], options: ListOptions) -> Viewer:
    """Someone who has had just these events."""
    serving = service.serving
    at_us = serving.moment(options.at_us, service.clock())
    history = basket_history(serving, basket, at_us)
    visitor = next(iter(advance(serving.model, serving.version, history, {}).users), None)
    who = viewer(service, serving, None, visitor, replace(options, at_us=at_us))
    if options.seen_types and not options.repeat:
        seen = serving.slots(event.item_id for event in basket if event.type in options.seen_types)
        return who._replace(seen=seen)
    return who


def basket_history(serving: ServingState, basket: Sequence[Event], at_us: int) -> Histories:
    """The basket as one anonymous history, without items that are not in the catalogue."""
    numbers = serving.item_index.numbers
    known = {event_key(event, at_us): event for event in basket if event.item_id in numbers}
    return Histories.of(
        (
            "",
            key,
            numbers[event.item_id],
            at_us if event.time_us is None else event.time_us,
            event.rating,
            event.weight,
            event.type,
        )
        for key, event in known.items()
    )
