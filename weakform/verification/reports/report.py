"""What a convergence study found, in tables."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import sympy as sp

from weakform.errors import WeakformError
from weakform.symbolic.intake import Tensor
from weakform.verification.reports.charts import chart
from weakform.verification.reports.document import Document, Section, Written, shown
from weakform.verification.reports.statement import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass
class Table:
    """Errors by norm, on a sequence of meshes or of time steps."""

    title: str
    counted: str
    """ "unknowns", "points" or "steps"."""
    expected: dict[str, float]
    counts: list[int] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    """The size of the cells or of the steps."""
    errors: dict[str, list[float]] = field(default_factory=dict)
    floors: list[float] = field(default_factory=list)
    """The L2 error that rounding alone may cause."""

    scale: float = 0.0
    """The L2 norm of the solution."""
    gradients: list[float] = field(default_factory=list)
    """The errors of the gradient alone. They give the rate in H1, whose sum depends on units."""

    def add(self, count: int, size: float, errors: dict[str, float], floor: float) -> None:
        self.counts.append(count)
        self.sizes.append(size)
        self.floors.append(floor)
        for norm, error in errors.items():
            self.errors.setdefault(norm, []).append(error)

    @property
    def usable(self) -> int:
        """How many levels come before round-off takes over."""
        clear = [error > floor for error, floor in zip(self.errors["L2"], self.floors)]
        return clear.index(False) if False in clear else len(clear)

    def rate(self, norm: str, level: int, back: int = 1) -> float:
        errors = self.gradients if norm == "H1" and self.gradients else self.errors[norm]
        if level < back or not errors[level] > 0 < errors[level - back]:
            return math.nan
        return math.log(errors[level - back] / errors[level]) / math.log(
            self.sizes[level - back] / self.sizes[level]
        )

    @property
    def rates(self) -> dict[str, float]:
        return {norm: self.rate(norm, self.usable - 1) for norm in self.errors}

    @property
    def across(self) -> str:
        return "time step" if self.counted == "steps" else "cell size"

    def rows(self) -> list[list[str]]:
        rows = [[self.counted, "step" if self.counted == "steps" else "h"]]
        rows[0] += [title for norm in self.errors for title in (norm, "rate")]
        for level, (count, size) in enumerate(zip(self.counts, self.sizes)):
            rows.append([str(count), f"{size:.3g}"])
            for norm, errors in self.errors.items():
                rate = self.rate(norm, level) if level < self.usable else math.nan
                rows[-1] += [f"{errors[level]:.3e}", "" if math.isnan(rate) else f"{rate:.2f}"]
        return [
            *rows,
            ["expected", "", *(c for n in self.errors for c in ("", f"{self.expected[n]:g}"))],
        ]


@dataclass(repr=False)
class Report(Written):
    """The result of `verify`.

    `passed` is the verdict, and `cause` explains it. `source` is what was added to the right-hand
    side to make `exact` the solution; it is zero if that already was one. `differences` lists the
    terms that disagree with `against`. `tables` holds the errors: one table to an unknown, and
    a last one for the order in time. `notes` say what the verdict does not cover.
    """

    passed: bool
    cause: str
    exact: Tensor | list[Tensor]
    source: sp.Expr | list[sp.Expr]
    tables: list[Table]
    differences: list[str]
    notes: list[str] = field(default_factory=list)
    _problem: list[Line] = field(default_factory=list)

    @property
    def rates(self) -> dict[str, float]:
        """The observed order in space of the first unknown, by norm: "L2", "H1" and "Linf"."""
        return self.tables[0].rates

    @property
    def errors(self) -> dict[str, list[float]]:
        """The errors of the first unknown on each mesh, by norm."""
        return self.tables[0].errors

    @property
    def time_rate(self) -> float | None:
        """The observed order in time, or None for a steady problem."""
        return self.tables[-1].rates["L2"] if self.tables[-1].counted == "steps" else None

    def _document(self) -> Document:
        formulas: dict[str, object] = {"Exact solution": self.exact}
        formulas["Manufactured source"] = self.source
        sections = [
            Section(t.title, t.rows(), chart(t.sizes, t.errors, t.expected, t.across))
            for t in self.tables
        ]
        found = self.differences, self.notes, self._problem
        return Document("Verification", self.passed, self.cause, formulas, sections, *found)

    def to_json(self) -> str:
        """The report as JSON; a rate that could not be measured is null."""

        def finite(rates: Mapping[str, float | None]) -> dict[str, float | None]:
            return {name: rate if rate == rate else None for name, rate in rates.items()}

        record = {
            "passed": self.passed,
            "cause": self.cause,
            "exact": shown(self.exact),
            "source": shown(self.source),
            "differences": self.differences,
            "notes": self.notes,
            "rates": finite(self.rates),
            **finite({"time_rate": self.time_rate}),
            "tables": [{**asdict(table), "rates": finite(table.rates)} for table in self.tables],
        }
        return json.dumps(record, indent=2)

    def plot(self, ax: Axes | None = None, *, time: bool = False) -> Axes:
        """Draw errors and reference slopes on log-log axes: in space, or with `time`, in time."""
        from weakform.pictures.convergence import plot_convergence

        tables = [table for table in self.tables if (table.counted == "steps") == time]
        if not tables:
            raise WeakformError("This report has no study in time.")
        names = {
            (k, norm): norm + f" of {t.title.split(',')[0]}" * (len(tables) > 1)
            for k, t in enumerate(tables)
            for norm in t.errors
        }
        curves = {name: tables[k].errors[norm] for (k, norm), name in names.items()}
        slopes = {name: tables[k].expected[norm] for (k, norm), name in names.items()}
        return plot_convergence(
            tables[0].sizes, curves, slopes, "time step" if time else "cell size $h$", ax
        )
