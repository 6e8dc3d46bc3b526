"""Puts a list into an experiment."""

from dataclasses import replace

from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.options import Assignment, ListOptions, option_fields
from app.store import experiments


def with_variant(service: Service, user_id: str, options: ListOptions) -> ListOptions:
    """The caller's options, overridden by those of the user's variant.

    An unknown experiment changes nothing, so that deleting one cannot break a site's pages.
    """
    if options.experiment is None:
        return options
    if not service.database.is_sqlite:
        leave_event_loop()
    with service.database.read() as tx:
        experiment = experiments.get(tx, options.experiment)
    if experiment is None:
        return options
    position = experiment.position_of(user_id)
    variant = experiment.variants[position]
    assignment = Assignment(variant.name, experiment.list_id(user_id, position))
    return replace(options, assignment=assignment, **option_fields(variant.options))
