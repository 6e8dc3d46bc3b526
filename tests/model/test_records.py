import io
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pytest

from app.model.arrays import Floats
from app.model.ratings.calibration import Calibration
from app.model.ratings.parameters import RatingModel
from app.model.records import FormatError, from_bytes, leaves, read_arrays, to_bytes
from app.model.storage import FORMAT, dump_model, load_model
from app.model.version import Model
from tests.model.ratings import worlds


class Inner(NamedTuple):
    values: Floats
    flag: bool


@dataclass(frozen=True)
class Outer:
    number: int
    inner: Inner | None
    added_later: float = 2.5


@dataclass(frozen=True)
class EarlierOuter:
    number: int


SERVED = replace(worlds.served_model(np.random.default_rng(0)), calibration=Calibration(bias=0.1))


@pytest.mark.parametrize(
    "record",
    [
        RatingModel.untrained(),
        SERVED,
        Outer(2**62 + 1, Inner(np.array([[np.nan, -np.inf]], dtype=np.float32), flag=True)),
        Outer(0, None),
    ],
)
def test_a_record_comes_back_with_the_same_values_and_types(record):
    restored = from_bytes(type(record), to_bytes(record))
    assert repr(restored) == repr(record)
    for (path, got), (_, wanted) in zip(leaves(restored), leaves(record), strict=True):
        np.testing.assert_array_equal(got, wanted, err_msg=path, strict=True)


def test_a_restored_model_filters_to_the_same_bits():
    events = worlds.random_history(np.random.default_rng(1))
    restored = from_bytes(RatingModel, to_bytes(SERVED))
    for got, wanted in zip(
        worlds.filtered_state(restored, events), worlds.filtered_state(SERVED, events), strict=True
    ):
        np.testing.assert_array_equal(got, wanted)


def test_a_missing_or_an_unknown_field_is_an_error():
    with pytest.raises(FormatError, match="added_later is missing"):
        from_bytes(Outer, to_bytes(EarlierOuter(3)))
    with pytest.raises(FormatError, match="has no field added_later"):
        from_bytes(EarlierOuter, to_bytes(Outer(3, None)))


def test_a_model_of_a_later_format_is_refused():
    arrays = read_arrays(dump_model(Model.untrained()))
    assert repr(load_model(to_bytes(arrays))) == repr(Model.untrained())
    with pytest.raises(FormatError, match=f"format {FORMAT + 1}"):
        load_model(to_bytes(arrays | {"format": FORMAT + 1}))


def test_pickled_objects_are_neither_written_nor_read():
    objects, buffer = np.array([{}], dtype=object), io.BytesIO()
    np.savez(buffer, values=objects, flag=True)
    with pytest.raises(ValueError, match="allow_pickle"):
        from_bytes(Inner, buffer.getvalue())
    with pytest.raises(ValueError, match="allow_pickle"):
        to_bytes(Inner(objects, flag=True))
