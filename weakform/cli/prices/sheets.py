"""A CSV file of contracts: its header, wherever that stands, and its rows."""

from __future__ import annotations

import csv
import difflib
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from weakform.cli.prices.cells import LISTS, MONEY, SCHEDULES, WORDS, Reader, decimal_signs
from weakform.cli.prices.terms import NAMES
from weakform.errors import WeakformError
from weakform.mesh.files import plaintext

_SEPARATORS = ",;\t|"
_ALIASES = {
    "kind": "type optiontype callput putcall",
    "style": "contract exercise exercisestyle",
    "spot": "s s0 spotprice spot1",
    "strike": "k strikeprice",
    "maturity": "t expiry timetomaturity timetoexpiry",
    "rate": "r interestrate riskfreerate",
    "volatility": "vol sigma volatility1",
    "dividend": "q div yield divyield dividendyield dividend1",
    "barrier": "barrierlevel barrierprice",
    "knock": "barriertype knocktype",
    "cash_dividends": "cashdividend",
    "proportional_dividends": "proportionaldividend",
}
_KNOWN = {name.replace("_", ""): name for name in NAMES}
_KNOWN |= {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
_OF_HESTON = {"theta": "heston_theta", "rho": "heston_rho"}
"""Beside a column v0 these are no Greeks."""
_WEIGHTY = "barrier", "dividend", "rebate", "monitoring", "style"
"""A contract is priced without these too, so a heading that holds one is not just copied."""
_HEADING = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|(%))?[^\w%)\]]*", re.DOTALL)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NOTHING = re.compile(r"|[$€£¥]?\s*-\s*[$€£¥]?")
_YEARS = "y", "yr", "yrs", "year", "years", "in years"


class Row(NamedTuple):
    line: int
    cells: list[str]
    fault: str = ""


class Column(NamedTuple):
    heading: str
    term: str | None
    percent: bool = False


@dataclass(frozen=True)
class Sheet:
    columns: list[Column]
    rows: list[Row]
    separator: str
    reader: Reader

    def terms(self, row: Row) -> dict[str, Any]:
        if row.fault:
            raise WeakformError(row.fault)
        found = {}
        for column, cell in zip(self.columns, map(_bare, row.cells)):
            if column.term and not _NOTHING.fullmatch(cell):
                try:
                    unit = "%" * (column.percent and "%" not in cell)
                    found[column.term] = self.reader.term(column.term, cell + unit)
                except WeakformError as error:
                    raise WeakformError(f"In the column {column.heading}: {error}") from None
        # A column that most contracts have no use for is often filled with zeros.
        return {name: value for name, value in found.items() if value or name != "rebate"}


def read_sheet(data: bytes, decimal: str | None) -> Sheet:
    if not plaintext.is_text(data[:32]):
        raise WeakformError("it is no text. Save it as CSV.")
    lines = plaintext.normalised(data).decode(errors="replace").replace("\0", " ").split("\n")
    tables = {separator: list(_rows(lines, separator)) for separator in _SEPARATORS}
    headers = (
        (len({_key(cell)[0] for cell in row.cells} & _KNOWN.keys()), -k, separator)
        for separator, rows in tables.items()
        for k, row in enumerate(rows)
        if not any(cell.strip()[:1].isdigit() for cell in row.cells) or not k
    )
    count, place, separator = max(headers, key=lambda each: each[:2], default=(0, 0, ","))
    if not count:
        raise WeakformError(
            "it has no header. One line must name the columns, such as kind, spot, strike, "
            "maturity, rate and volatility, parted by commas, semicolons or tabs."
        )
    header, *rows = tables[separator][-place:]
    columns = _columns(header.cells)
    rows = [
        row
        for row in rows
        if not _is_remark(row) and list(map(_key, row.cells)) != list(map(_key, header.cells))
    ]
    if not rows:
        raise WeakformError(f"it has no contract below the header in line {header.line}.")
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    rows = [_fitted(row, len(columns), max(usual, len(header.cells))) for row in rows]
    return Sheet(columns, rows, separator, _reader(columns, rows, separator, decimal))


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Those that are not empty. A stray quote spoils only its own line."""
    start = 0
    while start < len(lines):
        rest = (lines[k] + "\n" for k in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            row, used = Row(start + 1, next(reader)), reader.line_num
        except csv.Error:
            row, used = _unpadded(start + 1, lines[start], separator), 1
        if any(cell.strip() for cell in row.cells):
            yield row
        start += used


def _unpadded(number: int, line: str, separator: str) -> Row:
    """A line whose quotes may be followed by blanks."""
    plain = re.sub(rf'" +(?=[{separator}]|$)', '"', line)
    try:
        return Row(
            number,
            next(csv.reader([plain], delimiter=separator, skipinitialspace=True, strict=True)),
        )
    except csv.Error:
        return Row(number, line.split(separator), "A quote is not closed, or text follows it.")


def _is_remark(row: Row) -> bool:
    return row.cells[0].lstrip().startswith("#") and not any(map(str.strip, row.cells[1:]))


def _bare(cell: str) -> str:
    """Without the marks by which a spreadsheet keeps a cell as text."""
    return re.sub(
        r"""^="(.*)"$|^'(.*?)'?$""",
        lambda match: match[1] or match[2] or "",
        cell.translate(_FULL_WIDTH).strip(),
    )


def _key(heading: str) -> tuple[str, str]:
    """Its letters and digits, and its unit."""
    match = _HEADING.fullmatch(heading.strip().lower())
    assert match is not None
    return re.sub(r"[\W_]", "", match[1]), (match[2] or match[3] or "").strip()


def _columns(headings: list[str]) -> list[Column]:
    keys = [_key(heading) for heading in headings]
    names = {key for key, _ in keys}
    known = _KNOWN | {
        k: n for k, n in _OF_HESTON.items() if "v0" in names and n.replace("_", "") not in names
    }
    columns = [
        Column(h.strip(), known.get(key), "%" in unit) for h, (key, unit) in zip(headings, keys)
    ]
    terms = [column.term for column in columns]
    for column, (key, unit) in zip(columns, keys):
        if column.term and terms.count(column.term) > 1:
            both = " and ".join(repr(each.heading) for each in columns if each.term == column.term)
            raise WeakformError(f"the columns {both} both give the {column.term}. Rename one.")
        timed = column.term in ("maturity", *LISTS)
        if column.term and unit and not (unit in _YEARS if timed else _is_plain(column.term, unit)):
            raise WeakformError(
                f"the column {column.heading!r} has a unit that is not understood. Times are in "
                "years, and rates and volatilities are per year, as fractions or in %."
            )
        missing = [each for each, name in known.items() if name not in terms and len(each) > 3]
        close = difflib.get_close_matches(key, missing, 1, 0.85)
        close += [each for each in _WEIGHTY if each in key and each in missing]
        if not column.term and close:
            raise WeakformError(
                f"the column {column.heading!r} is not known. Call it {known[close[0]]} if that "
                "is meant, or something less like it if it is only to be copied."
            )
    while not columns[-1].heading:
        columns.pop()
    return columns


def _is_plain(term: str, unit: str) -> bool:
    """Whether the unit changes nothing, or is a percentage where one can stand."""
    if term in (*MONEY, *WORDS, *SCHEDULES):
        return "%" not in unit
    return unit in ("%", "in %", "% p.a.", "p.a.", "annual", "-")


def _fitted(row: Row, count: int, most: int) -> Row:
    """With a cell to each column. Any more that it has go into its fault."""
    cells, more = row.cells[:count] + [""] * (count - len(row.cells)), row.cells[count:]
    if row.fault or not (any(map(str.strip, more)) or len(row.cells) > most):
        return row._replace(cells=cells)
    fault = (
        f"It has {len(row.cells)} cells under {count} headings, and ends in {more}. A cell that "
        "holds the separator, as with a decimal comma, must be in quotes."
    )
    return Row(row.line, cells, fault)


def _reader(columns: list[Column], rows: list[Row], separator: str, decimal: str | None) -> Reader:
    """The numbers that can be read in one way only tell how to read the others."""
    if decimal:
        return Reader(decimal)
    plain = [k for k, column in enumerate(columns) if column.term not in (None, *WORDS, *LISTS)]
    signs = decimal_signs(_bare(row.cells[k]) for row in rows if not row.fault for k in plain)
    signs = signs or ({"."} if separator == "," else set())
    return Reader(min(signs) if len(signs) == 1 else None, strict=False)
