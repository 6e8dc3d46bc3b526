"""What came of the lists that were shown, and experiments."""

from typing import Annotated

from fastapi import Query, Response
from pydantic import Field, field_validator

from app.api.access import Access
from app.api.answers import json_response
from app.api.fields import Input, Number, Options, TextId, TimeUs, example
from app.api.routes.lists import ListQuery
from app.api.routing import Routes, TheService
from app.domain.experiments import MAX_VARIANTS, Variant
from app.service.admin import experiments, outcomes
from app.service.admin.experiments import ExperimentList, ExperimentView
from app.service.admin.outcomes import Outcomes

routes = Routes("Admin", Access.ADMIN)


class Period(Input):
    since: TimeUs | None = Field(None, description="From the start of this time's UTC day.")
    until: TimeUs | None = Field(None, description="To the end of this time's UTC day.")


class VariantOptions(ListQuery):
    """A list's options, but for `at`, `cursor` and `experiment`."""

    personal: bool = Field(True, description="`false` gives the trending list.")

    @field_validator("at", "cursor", "experiment")
    @classmethod
    def _refuse(cls, _value: object) -> None:
        raise ValueError("belongs to one request, so a variant cannot set it")


class NewVariant(Options):
    share: Number = Field(ge=0, le=1, description="Of the users. The shares add up to 1.")
    options: VariantOptions = Field(default_factory=lambda: VariantOptions.model_validate({}))


class NewExperiment(Input):
    model_config = example(
        {
            "variants": {
                "control": {"share": 0.5, "options": {"personal": False}},
                "new": {"share": 0.5, "options": {"diversity": 0.3}},
            }
        }
    )

    variants: dict[TextId, NewVariant] = Field(
        min_length=1,
        max_length=MAX_VARIANTS,
        description="By name, each with its `share` and `options`. The first is the baseline.",
    )


@routes.add("GET", "/v1/admin/outcomes")
def get_outcomes(service: TheService, query: Annotated[Period, Query()]) -> Outcomes:
    """Lists shown, and those with a credited event: in all, and by day, placement and type."""
    return outcomes.report(service, query.since, query.until)


@routes.add("GET", "/v1/admin/experiments")
def list_experiments(service: TheService) -> ExperimentList:
    """Every experiment, with its results."""
    return experiments.list_all(service)


@routes.add(
    "PUT",
    "/v1/admin/experiments/{name}",
    status_code=201,
    response_model=ExperimentView,
    responses={200: {"model": ExperimentView, "description": "It was there already."}},
)
def put_experiment(service: TheService, name: TextId, body: NewExperiment) -> Response:
    """Start an experiment. Any change to its variants starts its results again from nothing."""
    variants = [
        Variant(key, each.share, each.options.model_dump(exclude_unset=True))
        for key, each in body.variants.items()
    ]
    view, is_new = experiments.put(service, name, variants)
    return json_response(view, 201 if is_new else 200)


@routes.add("GET", "/v1/admin/experiments/{name}")
def get_experiment(service: TheService, name: TextId) -> ExperimentView:
    """An experiment, and each variant's difference from the first, with an interval."""
    return experiments.get(service, name)


@routes.add("DELETE", "/v1/admin/experiments/{name}", status_code=204)
def delete_experiment(service: TheService, name: TextId) -> None:
    """End an experiment and drop its results. Lists that still name it are ordinary lists."""
    experiments.delete(service, name)
