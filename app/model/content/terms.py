"""An item's content as a few hashed terms, for any script and without a vocabulary."""

import math
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from app.domain.items import Item
from app.model.arrays import Array

WIDTH = 32
"""The most terms that an item keeps: its heaviest."""
TITLE_WEIGHT, CATEGORY_WEIGHT, METADATA_WEIGHT = 4, 4, 2
_MAX_LABEL, _MAX_TEXT = 40, 1000
"""In characters. A shorter value is a label, such as a brand; a longer one is read as prose."""
_MIN_VECTOR, _MAX_VECTOR, _VECTOR_TERMS, _DIRECTIONS = 4, 4096, 16, 256

_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af"
"""Thai, Lao, Burmese, Khmer, kana, Han and Hangul."""
_WORD = re.compile(f"([{_UNSPACED}]+)|((?:[^\\W_{_UNSPACED}]|[\u0300-\u036f\u0900-\u0dff])+)")
_NOT_PROSE = re.compile(r"<[^<>]*>|https?://\S+")
_ENDINGS = "aeiousy" + "аеёиоуыэюяйь"
_MIN_STEM, _MAX_STEM = 3, 7


class ItemTerms(NamedTuple):
    terms: Array
    """(items, WIDTH) Hashes as uint32, padded with zeros."""
    counts: Array
    """(items, WIDTH) Weighted term frequencies as uint8."""

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(np.zeros((count, WIDTH), np.uint32), np.zeros((count, WIDTH), np.uint8))

    @classmethod
    def of(cls, items: list[Item]) -> Self:
        found = cls.blank(len(items))
        for row, item in enumerate(items):
            if heaviest := weighted_terms(item).most_common(WIDTH):
                terms, counts = zip(*heaviest, strict=True)
                found.terms[row, : len(terms)] = [zlib.crc32(term.encode()) or 1 for term in terms]
                found.counts[row, : len(terms)] = [min(count, 255) for count in counts]
        return found


def weighted_terms(item: Item) -> Counter[str]:
    """A word that a title repeats counts once there, so that stuffing it gains nothing."""
    counts: Counter[str] = Counter()

    def add(terms: Iterable[str], weight: int) -> None:
        for term in dict.fromkeys(terms):
            counts[term] += weight

    add((f"in:{name}" for name in item.categories[: WIDTH // 2]), CATEGORY_WEIGHT)
    add(words(item.title or ""), TITLE_WEIGHT)
    for name, value in _fields(item.metadata, ""):
        if isinstance(value, list):
            add(_vector_terms(name, value), TITLE_WEIGHT + 1)
        elif isinstance(value, str) and len(value) > _MAX_LABEL:
            # Before their frequencies are known, long words are the best guess at rare ones.
            prose = Counter(words(_NOT_PROSE.sub(" ", value[: 4 * _MAX_TEXT])[:_MAX_TEXT]))
            for word in sorted(prose, key=lambda word: -len(word.encode())):
                counts[word] += min(prose[word], METADATA_WEIGHT) if len(word.encode()) > 3 else 0
        elif isinstance(value, str | bool):
            add([f"{name}={value}".casefold()], METADATA_WEIGHT)
        elif value:  # numbers within a factor of two, such as a band of prices
            add([f"{name}~{math.frexp(value)[1]}"], METADATA_WEIGHT)
    return +counts


def words(text: str) -> Iterator[str]:
    """Rough stems, or pairs of characters in a script without spaces.

    >>> list(words("Oak Tables, лампы, 緑茶セット"))
    ['oak', 'tabl', 'ламп', '緑茶', '茶セ', 'セッ', 'ット']
    """
    for unspaced, word in _WORD.findall(unicodedata.normalize("NFKC", text).casefold()):
        if unspaced:
            yield from (unspaced[n : n + 2] for n in range(max(len(unspaced) - 1, 1)))
        elif word.isalpha():
            yield word[: min(max(len(word.rstrip(_ENDINGS)), _MIN_STEM), _MAX_STEM)]
        else:
            yield word


def _fields(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The leaves of the metadata, by path. A list of numbers is one leaf."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(inner, f"{name}.{key}")
    elif isinstance(value, list) and not _is_vector(value):
        for inner in value[:WIDTH]:
            yield from _fields(inner, name)
    elif value is not None and value != "":
        yield name, value


def _is_vector(values: list[Any]) -> bool:
    return len(values) >= _MIN_VECTOR and all(type(value) in (int, float) for value in values)


def _vector_terms(name: str, values: list[float]) -> list[str]:
    """The fixed random directions that the site's own embedding lies closest to.

    Close vectors share most of them: this is FlyHash (Dasgupta, Stevens and Navlakha, 2017).
    """
    vector = np.array(values[:_MAX_VECTOR], float)
    if not vector.any():
        return []
    closeness = _directions(len(vector)) @ (vector / np.abs(vector).max())
    return [f"{name}#{n}" for n in np.argsort(-closeness)[:_VECTOR_TERMS].tolist()]


@lru_cache(maxsize=2)
def _directions(dimensions: int) -> Array:
    # Unlike a Generator's, a RandomState's numbers stay the same in every version of numpy.
    return np.random.RandomState(0).standard_normal((_DIRECTIONS, dimensions))
