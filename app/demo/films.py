"""The demo's catalogue. Each title is an opening and an ending that suit its genre."""

from itertools import product
from typing import NamedTuple

import numpy as np

_WORDS = {
    "Horror": (
        "The Thing in, Whispers from, Never Enter, Blood on, It Waits in, The Curse of, "
        "Last Night at, Teeth in, The Dead of, Screams from",
        "the Cellar, Crow Hollow, the Attic, Ward Nine, the Marsh, Gallows Farm, the Old Mill, "
        "Black Chapel",
    ),
    "Romance": (
        "A Kiss in, Letters from, Meet Me in, One Summer in, Two Hearts in, A Wedding in, "
        "Slow Dance in, Falling for You in, Our Spring in, Yours Again in",
        "Lisbon, Verona, the Rain, Kyoto, the Vineyard, Havana, Bruges, the Rose Garden",
    ),
    "Sci-fi": (
        "Signal from, Escape from, The Colony on, Robots of, Orbiting, Last Ship to, "
        "The Clones of, Stranded on, Light Years to, First Contact on",
        "Titan, Europa, Vega Prime, Planet Zero, Ganymede, the Ninth Moon, Proxima, Ceres",
    ),
    "Comedy": (
        "My Uncle's, The Accidental, Another Terrible, Grandma's, The World's Worst, Our Dog's, "
        "The Mayor's, A Very Awkward, Nobody's, The Great Big",
        "Road Trip, Bake Sale, Talent Show, Job Interview, Picnic, House Swap, Reunion, Yoga Class",
    ),
    "Crime": (
        "The Dockside, The Midnight, The Diamond, The Penthouse, The Casino, The Precinct, "
        "The Chinatown, The Getaway, The Pawnshop, The Courthouse",
        "Heist, Alibi, Witness, Racket, Informant, Murders, Ransom, Detective",
    ),
    "Nature": (
        "The Secret Life of, A Year with, In Search of, Among, The Return of, Filming, "
        "The Long Journey of, Saving, The Kingdom of, Listening to",
        "Otters, Blue Whales, Snow Leopards, Honeybees, Sea Turtles, Cranes, Octopuses, Elephants",
    ),
}
GENRES = tuple(_WORDS)
_SHARE_WITH_TWO_GENRES = 0.2


class Film(NamedTuple):
    item_id: str
    title: str
    genres: list[str]


def invent_films(random: np.random.Generator) -> list[Film]:
    titled = [
        (f"{opening} {ending}", genre)
        for genre, (openings, endings) in _WORDS.items()
        for opening, ending in product(openings.split(", "), endings.split(", "))
    ]
    films = []
    for number, position in enumerate(random.permutation(len(titled)), start=1):
        title, genre = titled[position]
        genres = [genre]
        if random.random() < _SHARE_WITH_TWO_GENRES:
            genres.append(str(random.choice([other for other in GENRES if other != genre])))
        films.append(Film(f"m{number:03}", title, genres))
    return films
