"""Figures, their targets, and the tables that show them as text, Markdown or JSON."""
import math
import statistics
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from .processes import Json

NOTE_WIDTH = 100


def show(number: float) -> str:
    """Three significant digits, and all of those before the point."""
    if number == int(number) or abs(number) >= 100:
        return f"{number:,.0f}"
    return f"{number:.{2 - math.floor(math.log10(abs(number)))}f}"


class Figure:
    def __init__(self, samples: Iterable[float]) -> None:
        self.samples = list(samples)
        self.median = statistics.median(self.samples)

    def __str__(self) -> str:
        low, high = show(min(self.samples)), show(max(self.samples))
        return show(self.median) + (f" ({low} to {high})" if low != high else "")

    def json(self) -> Json:
        return {"median": self.median, "samples": self.samples}


@dataclass(frozen=True)
class Target:
    bound: float
    is_ceiling: bool

    def is_met_by(self, value: float) -> bool:
        return value <= self.bound if self.is_ceiling else value >= self.bound

    def __str__(self) -> str:
        bound = f"{self.bound:,.0f}" if self.bound >= 1000 else f"{self.bound:.3g}"
        return f"at {'most' if self.is_ceiling else 'least'} {bound}"


def at_least(bound: float) -> Target:
    return Target(bound, is_ceiling=False)


def at_most(bound: float) -> Target:
    return Target(bound, is_ceiling=True)


@dataclass(frozen=True)
class Row:
    """The target applies to the ratio ours / other, or to ours where there is no other."""

    key: str
    label: str
    ours: Figure
    other: Figure | None = None
    other_name: str = ""
    target: Target | None = None

    @property
    def ratio(self) -> float | None:
        if self.other is None or self.other.median == 0:
            return None
        return self.ours.median / self.other.median

    @property
    def spread(self) -> tuple[float, float] | None:
        """The lowest and the highest ratio within one round."""
        if self.other is None or not 1 < len(self.ours.samples) == len(self.other.samples):
            return None
        pairs = zip(self.ours.samples, self.other.samples)
        ratios = [ours / other for ours, other in pairs if other != 0]
        return (min(ratios), max(ratios)) if ratios else None

    @property
    def met(self) -> bool | None:
        value = self.ours.median if self.other is None else self.ratio
        return None if self.target is None or value is None else self.target.is_met_by(value)

    def cells(self) -> list[str]:
        spread = " ({} to {})".format(*map(show, self.spread)) if self.spread else ""
        return [
            self.label,
            str(self.ours),
            str(self.other or ""),
            self.other_name,
            "" if self.ratio is None else show(self.ratio) + spread,
            str(self.target or ""),
            {None: "", True: "met", False: "MISSED"}[self.met],
        ]

    def json(self) -> Json:
        return {
            "label": self.label,
            "ours": self.ours.json(),
            "other": self.other.json() if self.other else None,
            "other_name": self.other_name or None,
            "ratio": self.ratio,
            "ratio_spread": self.spread,
            "target": str(self.target) if self.target else None,
            "met": self.met,
        }


@dataclass
class Table:
    title: str
    sides: tuple[str, str] = ("Lightcone", "Peer")
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # What makes the figures unfit to quote.
    audited: int = 0

    def grid(self) -> list[list[str]]:
        """Headings and rows, without the columns that no row fills."""
        headings = ["Measure", *self.sides, "Against", "Ratio", "Target", "Result"]
        columns = zip(headings, *(row.cells() for row in self.rows))
        return [list(line) for line in zip(*(column for column in columns if any(column[1:])))]

    def footnotes(self) -> list[str]:
        notes = [textwrap.fill(note, NOTE_WIDTH, break_on_hyphens=False) for note in self.notes]
        if self.audited:
            notes.append(f"The traces were audited: R3 holds for {self.audited:,} operations.")
        return notes + [f"FAILED: {fault}" for fault in self.faults]

    def text(self) -> str:
        grid = self.grid()
        widths = [max(map(len, column)) for column in zip(*grid)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in grid]
        return "\n".join([self.title, "=" * len(self.title), *lines, *self.footnotes(), ""])

    def markdown(self) -> str:
        lines = ["| " + " | ".join(line) + " |" for line in self.grid()]
        if lines:
            lines.insert(1, "|---" * len(self.grid()[0]) + "|")
        parts = [f"### {self.title}", "\n".join(lines), *self.footnotes()]
        return "\n\n".join(filter(None, parts)) + "\n"

    def json(self) -> Json:
        return {
            "title": self.title,
            "rows": {row.key: row.json() for row in self.rows},
            "notes": self.notes,
            "faults": self.faults,
            "audited_operations": self.audited,
        }
