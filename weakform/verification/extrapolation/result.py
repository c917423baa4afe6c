"""What `converge` returns."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from weakform.verification.extrapolation.sequences import Estimate, State, extrapolated, orders
from weakform.verification.reports.charts import chart
from weakform.verification.reports.document import Document, Section, Written
from weakform.verification.reports.statement import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CAUSES = {
    State.EXACT: "no longer changes, but for rounding and the tolerance of the solves",
    State.CONVERGES: "converges with the order {order:.2f}",
    State.EARLY: "is not yet in the asymptotic range: its observed order has not settled. Start "
    "from a mesh that resolves its layers and corners, or allow more levels",
    State.OSCILLATES: "oscillates from mesh to mesh, so no order can be observed. A point, a front "
    "or a jump may lie between the nodes: put a node there, or take an integral",
    State.DIVERGES: "diverges: its changes do not shrink. It may be infinite, as a value under a "
    "point load or a stress at a sharp corner is; or the meshes are far too coarse",
}


class Row(NamedTuple):
    unknowns: int
    h: float
    steps: int | None
    value: Any


class Convergence(Written):
    """`value` is extrapolated, and the truth is expected within `error` of it; `order` is the
    observed one. If it has not `passed`, `cause` says why, `value` is that of the finest mesh, and
    `error` is a mere indication. `table` has a row to each mesh. An array gives arrays.
    """

    def __init__(
        self,
        table: list[Row],
        estimates: Sequence[Estimate],
        notes: Sequence[str],
        problem: Sequence[Line],
        quantity: object,
    ) -> None:
        self.table, self.notes = table, list(notes)
        self._problem, self._quantity, self._estimates = problem, quantity, estimates
        last = np.asarray(table[-1].value)
        parts = np.array([each[1:] for each in estimates]).T.reshape(3, -1, *last.shape)
        value = parts[0, 0] + 1j * parts[0, 1] if np.iscomplexobj(last) else parts[0, 0]
        found = value, np.sqrt((parts[1] ** 2).sum(axis=0)), np.fmin.reduce(parts[2], axis=0)
        self.value, self.error, self.order = (e if last.ndim else e.item() for e in found)
        worst = max(range(len(estimates)), key=lambda k: estimates[k].state)
        self.passed = estimates[worst].state <= State.CONVERGES
        subject = "The quantity" if self.passed else self._titles()[worst]
        order = min((e.order for e in estimates if e.state is State.CONVERGES), default=math.nan)
        self.cause = f"{subject} {_CAUSES[estimates[worst].state].format(order=order)}."

    def _titles(self) -> list[str]:
        last = np.asarray(self.table[-1].value)
        names = [f"entry {list(k)}" if k else "the quantity" for k in np.ndindex(last.shape)]
        parts = ("the real part of ", "the imaginary part of ") if np.iscomplexobj(last) else ("",)
        return [(part + name).capitalize() for part in parts for name in names]

    def _section(self, title: str, values: list[float], found: Estimate) -> Section:
        timed = self.table[0].steps is not None
        rows = [["unknowns", "h", *["steps"] * timed, "value", "change", "order", "extrapolated"]]
        blank = [math.nan] * 2
        columns = (
            np.append(math.nan, np.diff(values)),
            [*blank, *orders(values)],
            [*blank, *extrapolated(values)],
        )
        for row, value, *more in zip(self.table, values, *columns):
            cells = (
                format(v, f) if math.isfinite(v) else ""
                for v, f in zip(more, (".2e", ".2f", ".10g"))
            )
            rows.append(
                [
                    str(row.unknowns),
                    f"{row.h:.3g}",
                    *[str(row.steps)] * timed,
                    f"{value:.10g}",
                    *cells,
                ]
            )
        sizes, slopes = [row.h for row in self.table[1:]], {"change": found.order}
        picture = chart(
            sizes, {"change": np.abs(np.diff(values)).tolist()}, slopes, "cell size", "change"
        )
        return Section(f"{title}: {_with_bar(found.value, found.error)}", rows, picture, False)

    def _document(self) -> Document:
        series = in_parts([row.value for row in self.table])
        sections = list(map(self._section, self._titles(), series.tolist(), self._estimates))
        formulas = {} if self._quantity is None else {"Quantity": self._quantity}
        return Document(
            "Convergence",
            self.passed,
            self.cause,
            formulas,
            sections,
            [],
            self.notes,
            self._problem,
        )

    def to_json(self) -> str:
        """What is not finite is null, and a complex number is {"real": ..., "imag": ...}."""

        def plain(value: object) -> object:
            if isinstance(value, np.ndarray | np.generic):
                return plain(value.tolist())
            if isinstance(value, list):
                return list(map(plain, value))
            if isinstance(value, complex):
                return {"real": plain(value.real), "imag": plain(value.imag)}
            return None if isinstance(value, float) and not math.isfinite(value) else value

        names = ("passed", "cause", "value", "error", "order", "notes")
        record = {name: plain(getattr(self, name)) for name in names}
        record["table"] = [{k: plain(v) for k, v in row._asdict().items()} for row in self.table]
        return json.dumps(record, indent=2)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the changes from mesh to mesh on log-log axes."""
        from weakform.pictures.convergence import plot_convergence

        series, titles = in_parts([row.value for row in self.table]), self._titles()
        curves = {title: np.abs(np.diff(values)).tolist() for title, values in zip(titles, series)}
        slopes = {t: round(e.order, 2) for t, e in zip(titles, self._estimates) if e.order > 0}
        ax = plot_convergence(
            [row.h for row in self.table[1:]], curves, slopes, "cell size $h$", ax
        )
        ax.set_ylabel("change")
        return ax


def in_parts(values: Sequence[Any]) -> np.ndarray:
    """A real sequence to each entry; real parts come before imaginary ones."""
    series = np.array([np.ravel(value) for value in values]).T
    return np.vstack([series.real, series.imag]) if np.iscomplexobj(series) else series


def _with_bar(value: float, error: float) -> str:
    """With the digits that the bar leaves, and two more."""
    known = value and 0 < error < math.inf
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) if known else 10
    return f"{value:.{min(max(digits, 2), 16)}g} ± {error:.2g}"
