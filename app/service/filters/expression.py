"""A parsed filter."""

from dataclasses import dataclass

from app.domain.errors import InvalidInputError
from app.service.filters.values import CONVERSIONS, MISSING, Kind


@dataclass(frozen=True, slots=True)
class Field:
    """`double(metadata.sizes[0])` has the root `metadata`, the path `("sizes", 0)`, and the
    conversion `double`."""

    root: str
    path: tuple[str | int, ...] = ()
    conversion: str | None = None

    def __str__(self) -> str:
        steps = (f".{s}" if str(s).isidentifier() else f"[{s!r}]" for s in self.path)
        name = self.root + "".join(steps)
        return f"{self.conversion}({name})" if self.conversion else name

    def pick(self, value: object) -> object:
        """The field's value, given its root's. What cannot be converted is missing."""
        for step in self.path:
            if isinstance(value, dict):
                value = value.get(step, MISSING)
            elif isinstance(value, list) and isinstance(step, int) and 0 <= step < len(value):
                value = value[step]
            else:
                return MISSING
        if self.conversion is None or value is MISSING:
            return value
        convert, _ = CONVERSIONS[self.conversion]
        try:
            return convert(value)
        except InvalidInputError:
            return MISSING


@dataclass(frozen=True, slots=True)
class Constant:
    value: object


@dataclass(frozen=True, slots=True)
class Now:
    pass


@dataclass(frozen=True, slots=True)
class Sum:
    """Of timestamps and durations. `kind` is the result's."""

    left: "Node"
    sign: int
    right: "Node"
    kind: Kind


@dataclass(frozen=True, slots=True)
class Has:
    field: Field


@dataclass(frozen=True, slots=True)
class Comparison:
    """`in` is one too."""

    left: "Node"
    operator: str
    right: "Node"


@dataclass(frozen=True, slots=True)
class Not:
    operand: "Node"


@dataclass(frozen=True, slots=True)
class And:
    operands: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Or:
    operands: tuple["Node", ...]


Node = Field | Constant | Now | Sum | Has | Comparison | Not | And | Or


@dataclass(frozen=True, slots=True)
class Expression:
    text: str
    root: Node
    fields: frozenset[Field]
    uses_now: bool
    operations: int
    """How many operators it has: a measure of the work for each item."""
