"""Why a list is empty, where the likely cause is a mistyped name."""

from collections.abc import Collection
from difflib import get_close_matches

from app.model.log import type_code
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.filters.expression import Expression, Field
from app.service.filters.parse import parse
from app.service.filters.values import Kind
from app.service.lists.options import ListOptions
from app.service.state.serving import ServingState
from app.store import items

_SAMPLED_ITEMS = 200


def why_empty(
    service: Service, serving: ServingState, options: ListOptions, types: Collection[str] = ()
) -> str | None:
    """`types` are those of the events that the list counts."""
    if types or options.categories or options.filter is not None:
        leave_event_loop()
    index, trends = serving.item_index, serving.item_state.type_trends
    if types and not trends.counts(map(type_code, types), index.size).any():
        return f"no event of the type {min(types)!r} is counted"
    if options.categories and not any(len(index.members(name)) for name in options.categories):
        name = min(options.categories)
        known = {each for number in _sample(serving) for each in index.categories[number]}
        return f"no item is in the category {name!r}{_suggestion(name, known)}"
    return None if options.filter is None else _of_filter(service, serving, parse(options.filter))


def _of_filter(service: Service, serving: ServingState, expression: Expression) -> str | None:
    if serving.item_filter.passes(expression, service.database, service.clock()).any():
        return None
    kinds = serving.item_filter.kinds(expression.fields, service.database)
    present = {field: found - {Kind.MISSING} for field, found in kinds.items()}
    keys = set[str]() if all(present.values()) else _metadata_keys(service, serving)
    facts = [_fact(field, present[field], keys) for field in sorted(present, key=str)]
    return "; ".join(["no item passes the filter", *facts])


def _fact(field: Field, kinds: set[Kind], keys: set[str]) -> str:
    if kinds:
        return f"{field} is {' or '.join(sorted(kind.name.lower() for kind in kinds))}"
    is_unknown_key = field.root == "metadata" and field.path[0] not in keys
    return f"no item has {field}{_suggestion(str(field.path[0]), keys) if is_unknown_key else ''}"


def _metadata_keys(service: Service, serving: ServingState) -> set[str]:
    with service.database.read() as tx:
        return {key for each in items.metadata_of(tx, _sample(serving)) for key in each}


def _sample(serving: ServingState) -> list[int]:
    size = serving.item_index.size
    return list(range(0, size, size // _SAMPLED_ITEMS + 1))


def _suggestion(name: str, known: Collection[str]) -> str:
    """The shortest known name that holds this one, in any case, or else the most like it.

    >>> _suggestion("brnad", ["Brand"]), _suggestion("food", ["Dog > Food", "Toys"])
    (" (did you mean 'Brand'?)", " (did you mean 'Dog > Food'?)")
    """
    folded, wanted = {each[:100].casefold(): each for each in sorted(known)}, name[:100].casefold()
    holding = sorted((each for each in folded if wanted in each), key=len)
    found = holding or get_close_matches(wanted, folded, 1, cutoff=0.75)
    return f" (did you mean {folded[found[0]]!r}?)" if found else ""
