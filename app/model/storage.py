"""A model as it is stored: named arrays, with the number of their format.

To change a stored field of a released format, raise `FORMAT` and add a step to `_UPGRADES`.
"""

from collections.abc import Callable

import numpy as np

from app.model import records, upgrade
from app.model.records import Arrays, FormatError
from app.model.version import Model

FORMAT = 2
_UPGRADES: dict[int, Callable[[Arrays], Arrays]] = {1: upgrade.from_format_1}
"""Each takes the arrays of one format to those of the next."""


def dump_model(model: Model) -> bytes:
    return records.to_bytes({"format": FORMAT, **dict(records.leaves(model))})


def load_model(data: bytes) -> Model:
    arrays = records.read_arrays(data)
    stored = int(arrays.pop("format", np.array(1)))  # the first format carried no number
    if stored > FORMAT:
        raise FormatError(f"the model has format {stored}, and this version reads up to {FORMAT}")
    for step in range(stored, FORMAT):
        arrays = _UPGRADES[step](arrays)
    return records.from_arrays(Model, arrays)
