"""Which rows of an event file are imported, and which of their values are ratings."""

import re
from collections.abc import Sequence
from itertools import compress

from app.domain.errors import InvalidInputError
from app.domain.values import RatingRange
from app.files.columns import Layout, plain_name
from app.files.options import ReadOptions
from app.files.table import Block, Cell, Fault, Table, show, show_all
from app.files.values.cells import is_missing
from app.files.values.numbers import readings

_VAGUE_NAMES = ("eventvalue", "value")
_RATING_TYPE = re.compile(r"(?<![a-z])(rat(e|ing)|review|star)", re.IGNORECASE)
_AMOUNT_TYPE = re.compile(
    r"purchas|buy|order|cart|checkout|transaction|watch|play|listen|view|click", re.IGNORECASE
)
_LARGEST_USUAL_RATING = 10


class Selection:
    """Applies --exclude-type and --rating-type, and refuses a `value` that looks like a price."""

    def __init__(
        self, table: Table, layout: Layout, options: ReadOptions, rating_range: RatingRange
    ) -> None:
        self._table = table
        self._type, self._rating = layout.get("type"), layout.get("rating")
        self._excluded, self._rated = options.exclude_type or [], options.rating_type or []
        if self._type is None and (self._excluded or self._rated):
            raise InvalidInputError(
                "--exclude-type and --rating-type need a column of types: give --type-column"
            )
        self._is_vague = (
            self._rating is not None
            and plain_name(table.names[self._rating]) in _VAGUE_NAMES
            and not (options.rating_column or self._rated)
        )
        is_declared = rating_range != RatingRange()
        self._largest = rating_range.high if is_declared else _LARGEST_USUAL_RATING
        self._left_out = 0

    def apply(self, block: Block) -> Block:
        """The block without its excluded rows, and with only the chosen types' ratings."""
        if self._excluded:
            excluded = {type.casefold() for type in self._excluded}
            kept = [type.casefold() not in excluded for type in self._types(block)]
            self._left_out += kept.count(False)
            lines, *columns = (list(compress(each, kept)) for each in (block.lines, *block.columns))
            block = block._replace(lines=lines, columns=[*columns])
        if self._rating is not None and (self._rated or self._is_vague):
            types, cells = self._types(block), block.columns[self._rating]
            if self._is_vague:
                self._check_are_ratings(block.lines, types, cells)
            else:
                pairs = zip(types, cells, strict=True)
                block.columns[self._rating] = [c if t in self._rated else None for t, c in pairs]
        return block

    def _types(self, block: Block) -> list[str]:
        cells = [None] * len(block.lines) if self._type is None else block.columns[self._type]
        return ["" if is_missing(cell) else str(cell).strip() for cell in cells]

    def _check_are_ratings(
        self, lines: Sequence[int], types: list[str], cells: Sequence[Cell]
    ) -> None:
        for line, type, cell in zip(lines, types, cells, strict=True):
            if is_missing(cell) or _RATING_TYPE.search(type):
                continue
            value = min(readings(str(cell)).values(), default=None)
            if value is not None and (value > self._largest or _AMOUNT_TYPE.search(type)):
                of_type = f" on an event of type {show(type)}" if type else ""
                cause = f"{show(cell)}{of_type} may be a price or an amount, and no rating"
                raise InvalidInputError(
                    f"{self._table.explain(Fault(line, cause, self._rating))}. Pass "
                    "--rating-column none to ignore the column, --rating-type to name the types "
                    "that have ratings, or --rating-column with its name if all are ratings"
                )

    def notes(self) -> list[str]:
        note = f"left out: {self._left_out:,} events of type {show_all(self._excluded)}"
        return [note] if self._excluded else []
