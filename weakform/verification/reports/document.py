"""What any report holds, and its layout as text, LaTeX and HTML."""

from __future__ import annotations

import html
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jinja2
import sympy as sp

from weakform.compiler.backends.templates import TEMPLATES
from weakform.errors import WeakformError
from weakform.files import PathLike, write_text
from weakform.symbolic.printing import is_short, text
from weakform.text import latex_name, latex_text
from weakform.verification.reports import charts
from weakform.verification.reports.mathml import mathml
from weakform.verification.reports.statement import Line

_SIGNS = {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "∫": r"$\int$", "∇": r"$\nabla$"}
_SIGNS |= {"·": r"$\cdot$", "⁺": "$^+$", "⁻": "$^-$", '"': "''", "`": "'", "*": "$*$"}


class Section(NamedTuple):
    title: str
    rows: list[list[str]]
    """The first is the head."""
    chart: charts.Chart | None
    footed: bool = True
    """Whether the last row stands apart."""


@dataclass(frozen=True)
class Document:
    title: str
    passed: bool
    cause: str
    formulas: dict[str, object]
    sections: list[Section]
    differences: Sequence[str]
    notes: Sequence[str]
    problem: Sequence[Line]

    @property
    def verdict(self) -> str:
        return f"{'PASSED' if self.passed else 'FAILED'}: {self.cause}"

    @property
    def findings(self) -> list[str]:
        return [*(f"{line}." for line in self.differences), *(f"Note: {n}" for n in self.notes)]


class Written(ABC):
    """The forms in which a report is shown and saved."""

    passed: bool

    @abstractmethod
    def _document(self) -> Document: ...

    @abstractmethod
    def to_json(self) -> str: ...

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        document = self._document()
        lines = [f"{name}: {shown(value)}" for name, value in document.formulas.items()]
        for section in document.sections:
            widths = [max(map(len, column)) for column in zip(*section.rows)]
            rows = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in section.rows)
            lines += ["", section.title, *rows]
        lines += ["", document.verdict, *(f"  {line}" for line in document.findings)]
        return "\n".join(lines).lstrip("\n")

    def _repr_html_(self) -> str:
        from weakform.pictures.notebooks import table

        document = self._document()
        first = [f"{name}: {shown(value)}" for name, value in document.formulas.items()][:1]
        before, after = (
            [f"<p>{html.escape(line)}</p>" for line in lines]
            for lines in (first, [document.verdict, *document.findings])
        )
        return "\n".join([*before, *(table(s.rows, s.title) for s in document.sections), *after])

    def to_latex(self) -> str:
        """The tables and the verdict as LaTeX, which needs no package."""
        document, lines = self._document(), []
        for section in document.sections:
            head, *body = (" & ".join(map(_plain, row)) + r" \\" for row in section.rows)
            body = [*body[:-1], r"\hline", body[-1]] if section.footed else body
            begin = rf"\begin{{tabular}}{{{'r' * len(section.rows[0])}}}"
            lines += [
                _plain(section.title),
                "",
                begin,
                head,
                r"\hline",
                *body,
                r"\end{tabular}",
                "",
            ]
        paragraphs = (_plain(each) + "\n" for each in (document.verdict, *document.findings))
        return "\n".join([*lines, *paragraphs])

    def to_html(self) -> str:
        """One page with the equations, tables and plots. It loads nothing and runs no script."""
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(TEMPLATES),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["mathml"] = mathml
        template = environment.get_template("report.html.j2")
        return template.render(document=self._document(), frame=charts)

    def write(self, path: PathLike) -> None:
        """Save it as .html, .json, .tex or .txt."""
        forms = {".html": self.to_html, ".htm": self.to_html, ".json": self.to_json}
        forms |= {".tex": self.to_latex, ".txt": self.__repr__}
        if (form := forms.get(Path(path).suffix.lower())) is None:
            raise WeakformError(f"A report is written to .html, .json, .tex or .txt, not {path}.")
        write_text(path, form() + "\n")


def shown(value: object) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(shown, value)) + "]"
    return text(value) if is_short(sp.S(value), 600) else "(a long expression; see the attribute)"


def _plain(line: str) -> str:
    """Text that any TeX can set. A letter that it has no glyph for is spelt by its number."""

    def spelt(character: str) -> str:
        if character in _SIGNS or character.isascii():
            return _SIGNS.get(character) or latex_text(character)
        words = unicodedata.name(character, "").split()
        if words[:1] == ["GREEK"] and len(words) == 4:
            name = words[-1].lower() if words[1] == "SMALL" else words[-1].title()
            return f"${latex_name(name.replace('Lamda', 'Lambda'))}$"
        accented = len(unicodedata.normalize("NFD", character)) == 2 and character < "\u0100"
        return character if accented or character == "ß" else f"(U+{ord(character):04X})"

    return "".join(map(spelt, line))
