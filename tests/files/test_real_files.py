"""Public data sets load with no option, and agree with a plain reading of their lines."""

import csv
import gzip
from datetime import datetime

import pytest

from app.domain.events import Event
from tests.files.reading import events, items


def plain_rows(path):
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    lines = content.decode().splitlines()
    if path.suffix == ".dat":
        return [line.split("::") for line in lines]
    return list(csv.reader(lines[1:]))


@pytest.mark.parametrize("name", ["ml-latest-small/ratings.csv", "movietweetings/ratings.dat"])
def test_ratings(shared_data, name):
    path = shared_data / name
    assert events(path.read_bytes()) == [
        Event(user, item, float(rating), int(seconds) * 10**6)
        for user, item, rating, seconds in plain_rows(path)
    ]


def test_purchases(shared_data):
    path = shared_data / "online-retail/purchases.csv.gz"
    assert events(path.read_bytes()) == [
        Event(user, item, None, int(datetime.fromisoformat(f"{time}Z").timestamp()) * 10**6)
        for user, item, time in plain_rows(path)
    ]


@pytest.mark.parametrize("name", ["ml-latest-small/movies.csv", "movietweetings/movies.dat"])
def test_movies(shared_data, name):
    path = shared_data / name
    assert items(path.read_bytes()) == {
        item: {
            "title": title.replace("\xa0", " ").strip(),
            "categories": [
                genre
                for genre in dict.fromkeys(genres.split("|"))
                if genre not in ("", "(no genres listed)")
            ],
        }
        for item, title, genres in plain_rows(path)
    }
