"""The lines of the two Markdown tables."""

from typing import Literal, NamedTuple

from benchmarks.speed.processes import BenchmarkError, MissingError

HEAD = "| work | beside | driftrec | the other | ratio | target | met |\n|" + "---|" * 7
COSTS_HEAD = "| cost | measured |\n|---|---|"

Unit = Literal["s", "B", "/s"]
_PREFIXES = {
    "s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs")),
    "B": ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")),
}


def quantity(value: float, unit: Unit) -> str:
    if unit == "/s":
        return f"{value:,.0f}/s"
    prefixes = _PREFIXES[unit]
    size, name = next((each for each in prefixes if abs(value) >= each[0]), prefixes[-1])
    return f"{float(f'{value / size:.3g}'):g} {name}"


class Target(NamedTuple):
    """`faster` bounds the other's time over ours; the rest bound ours over the other's."""

    kind: Literal["faster", "at least", "at most"]
    bound: float

    def __str__(self) -> str:
        return f"{self.bound:g} times faster" if self.kind == "faster" else "{} {:g}".format(*self)


class Row(NamedTuple):
    work: str
    beside: str
    ours: float
    theirs: float
    unit: Unit
    target: Target | None

    @property
    def ratio(self) -> float:
        is_speedup = self.target is not None and self.target.kind == "faster"
        return self.theirs / self.ours if is_speedup else self.ours / self.theirs

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        kind, bound = self.target
        is_met = self.ratio <= bound if kind == "at most" else self.ratio >= bound
        return "yes" if is_met else "**no**"

    def __str__(self) -> str:
        values = quantity(self.ours, self.unit), quantity(self.theirs, self.unit)
        ratio = f"{self.ratio:.2f}"
        return _cells(self.work, self.beside, *values, ratio, self.target or "", self.verdict)


class Check(NamedTuple):
    """A target that is no ratio."""

    work: str
    found: str
    target: str
    is_met: bool

    def __str__(self) -> str:
        verdict = "yes" if self.is_met else "**no**"
        return _cells(self.work, "", self.found, "", "", self.target, verdict)


class Unmeasured(NamedTuple):
    name: str
    error: BenchmarkError

    @property
    def is_fault(self) -> bool:
        return not isinstance(self.error, MissingError)

    def __str__(self) -> str:
        cause = " ".join(str(self.error).replace("|", " ").split())
        return _cells(self.name, f"not measured: {cause}", *[""] * 5)


class Cost(NamedTuple):
    name: str
    value: float
    unit: Unit

    def __str__(self) -> str:
        return _cells(self.name, quantity(self.value, self.unit))


Line = Row | Check | Unmeasured | Cost


def _cells(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"
