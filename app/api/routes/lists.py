"""Lists and predictions: all that the read key opens."""

from typing import Annotated, Any, Literal

from fastapi import Query
from pydantic import BaseModel, Field

from app.api.access import Access
from app.api.fields import (
    CURSOR_MEANING,
    MAX_BATCH,
    Id,
    Input,
    Options,
    Text,
    TextId,
    TimeUs,
    batch_of,
    example,
)
from app.api.routes.events import AnonymousEvent, checked
from app.api.routing import Routes, TheService
from app.service.lists import predict, recommend
from app.service.lists.entries import ItemList
from app.service.lists.options import MAX_LENGTH, ListOptions, option_fields
from app.service.lists.predict import Predictions

routes = Routes("Lists", Access.READ)


def _repeatable(meaning: str) -> Any:
    meaning += " Repeatable."
    return Field(default_factory=list, max_length=MAX_BATCH, fail_fast=True, description=meaning)


class _At(Options):
    at: TimeUs | None = Field(
        None,
        description="The moment in question. By default the newest event's, or now if earlier.",
    )


class _Ranked(Options):
    rank_by: Literal["relevance", "rating", "newest"] = Field(
        "relevance",
        description="By what the user is likely to want, by predicted rating, or newest first.",
    )


class _Expression(Options):
    filter: str | None = Field(
        None,
        description="Only items for which this CEL expression holds, as in `metadata.price < 50`.",
    )


class _Described(_At):
    metadata: bool = Field(False, description="Add each item's categories and metadata.")
    explain: bool = Field(False, description="Add each entry's `reason` and `because`.")
    experiment: Id | None = Field(
        None, description="The user's variant of this experiment sets the other options."
    )


class _Rotated(Options):
    rotate: float = Field(
        0, ge=0, le=1, description="How much to lower items that the user was shown and ignored."
    )


class _Length(Options):
    k: int = Field(10, ge=1, le=MAX_LENGTH, description="How many entries.")


class _Repeat(Options):
    repeat: bool = Field(False, description="Also consider what the user has already had.")


class _Filtered(_Described, _Length, _Expression):
    category: list[Id] = _repeatable("Only items in any of these categories.")
    exclude_category: list[Id] = _repeatable("No item in any of these categories.")
    exclude: list[Id] = _repeatable("Items to leave out.")
    cursor: Text | None = Field(None, description=CURSOR_MEANING)


class _Unseen(_Repeat):
    seen_type: list[Id] = _repeatable("Only events of these types make an item not new.")


class SimilarQuery(_Filtered):
    diversity: float = Field(0, ge=0, le=1, description="Trades score for variety.")


class TrendingQuery(SimilarQuery, _Ranked):
    explore: float = Field(0, ge=0, le=1, description="Above 0, uncertain items get a chance.")
    seed: int | None = Field(None, ge=0, le=2**53, description="Makes `explore` repeatable.")


class ListQuery(TrendingQuery, _Rotated, _Unseen):
    pass


class _Types(Options):
    type: list[Id] = _repeatable("Count only events of these types.")


class BestSellersQuery(TrendingQuery, _Types):
    pass


class TogetherQuery(SimilarQuery, _Types):
    pass


class QuestionsQuery(_Filtered, _Unseen):
    pass


class RankQuery(_Described, _Rotated, _Ranked, _Expression):
    ordered: bool = Field(
        False, description="The order of `item_ids` is your own ranking, and counts as evidence."
    )


class AudienceQuery(_At, _Length, _Repeat):
    rank_by: Literal["relevance", "rating"] = Field(
        "relevance", description="Likely to take it up and like it, or by predicted rating alone."
    )


class Basket(ListQuery):
    """The list's options may stand here or in the query."""

    model_config = example({"events": [{"item_id": "m17"}, {"item_id": "m3", "rating": 5}], "k": 5})

    events: Annotated[list[AnonymousEvent], batch_of("What the visitor has done.")] = []  # noqa: RUF012


class Candidates(RankQuery):
    """The options may stand here or in the query."""

    model_config = example({"item_ids": ["m17", "m3", "m42"]})

    item_ids: list[Id] = batch_of("The items to put in order.")


class Pair(Input):
    user_id: Id
    item_id: Id


class Pairs(_At):
    model_config = example({"pairs": [{"user_id": "ann", "item_id": "m17"}]})

    pairs: list[Pair] = batch_of("Answered in the same order.")
    probabilities: bool = Field(
        False, description="Add each rating's probability; null unless there are at most 21 levels."
    )


def list_options(*sources: BaseModel) -> ListOptions:
    """What the caller has set; the later source wins."""
    given = {
        name: getattr(source, name)
        for source in sources
        for name in source.model_fields_set
        if name not in ("events", "item_ids", "type")
    }
    return ListOptions(**option_fields(given))


@routes.add("GET", "/v1/users/{user_id}/recommendations", quick=True)
def recommend_to_user(
    service: TheService, user_id: TextId, query: Annotated[ListQuery, Query()]
) -> ItemList:
    """A user's list, from their state after their latest event.

    An unknown user gets what is trending, with `cold_start` true.
    """
    return recommend.for_user(service, user_id, list_options(query))


@routes.add("POST", "/v1/predictions", quick=True)
def predict_ratings(service: TheService, body: Pairs) -> Predictions:
    """The rating that each user would give each item, with its standard deviation."""
    pairs = [(pair.user_id, pair.item_id) for pair in body.pairs]
    return predict.predict(service, pairs, body.at, probabilities=body.probabilities)


@routes.add("GET", "/v1/trending", quick=True)
def list_trending(service: TheService, query: Annotated[BestSellersQuery, Query()]) -> ItemList:
    """The list for nobody in particular. With `type=purchase`, the best sellers."""
    return recommend.trending(service, list_options(query), query.type)


@routes.add("POST", "/v1/recommendations")
def recommend_to_visitor(
    service: TheService, body: Basket, query: Annotated[ListQuery, Query()]
) -> ItemList:
    """A list for an anonymous visitor or a basket. Nothing is stored."""
    basket = checked(service, body.events, "events").events
    return recommend.for_basket(service, basket, list_options(query, body))


@routes.add("POST", "/v1/users/{user_id}/rank")
def rank_items(
    service: TheService, user_id: TextId, body: Candidates, query: Annotated[RankQuery, Query()]
) -> ItemList:
    """Your own candidates, in this user's order. Deleted and unavailable items are left out."""
    return recommend.rank(service, user_id, body.item_ids, list_options(query, body))


@routes.add("GET", "/v1/users/{user_id}/questions")
def list_questions(
    service: TheService, user_id: TextId, query: Annotated[QuestionsQuery, Query()]
) -> ItemList:
    """Well-known items whose ratings would teach the model most about this user."""
    return recommend.questions(service, user_id, list_options(query))


@routes.add("GET", "/v1/items/{item_id}/similar", quick=True)
def list_similar(
    service: TheService, item_id: TextId, query: Annotated[SimilarQuery, Query()]
) -> ItemList:
    """Items like this one, by their content and by who takes them up. It may be empty."""
    return recommend.similar(service, item_id, list_options(query))


@routes.add("GET", "/v1/items/{item_id}/together", quick=True)
def list_together(
    service: TheService, item_id: TextId, query: Annotated[TogetherQuery, Query()]
) -> ItemList:
    """What people take in the same basket or sitting as this item. It may be empty."""
    return recommend.together(service, item_id, query.type, list_options(query))
