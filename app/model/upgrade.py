"""Reads the models that release 0.1.0 stored, which have format 1."""

from app.model.ratings import upgrade as ratings
from app.model.records import Arrays, renamed


def from_format_1(arrays: Arrays) -> Arrays:
    return renamed(ratings.from_format_1(arrays), {"census": "statistics"})
