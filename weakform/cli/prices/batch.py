"""Pricing each row of a file, and writing it out with its results."""

from __future__ import annotations

import csv
import io
import os
import re
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from weakform.cli.prices.cells import readings
from weakform.cli.prices.sheets import Row, Sheet, read_sheet
from weakform.cli.prices.terms import GREEKS, Terms
from weakform.errors import WeakformError, WeakformWarning
from weakform.files import replacing
from weakform.progress import doing, reached, showing
from weakform.text import inert

_SECOND_ASSET = {
    "delta_2": ("delta", 1),
    "gamma_12": ("gamma", 1),
    "gamma_2": ("gamma", 3),
    "vega_2": ("vega", 1),
}
"""Columns, and where they stand in a flattened Greek."""


def price_file(
    path: Path,
    output: Path | None,
    defaults: dict[str, Any],
    decimal: str | None,
    alike: bool,
    progress: bool | None,
) -> None:
    """`defaults` stand for empty cells. With `alike`, the output has the file's separator and
    decimal sign.
    """
    sheet = _opened(path, decimal)
    if output and output.exists() and path.exists() and os.path.samefile(path, output):
        raise WeakformError(f"The output would replace {path}. Give it another name.")
    if output and output.suffix.lower() in (".xls", ".xlsx", ".xlsm", ".ods"):
        raise WeakformError(f"The output is CSV, so it cannot be {output}. End its name in .csv.")
    if output and output.is_dir():
        raise WeakformError(f"The output {output} is a folder. Give the name of a file.")
    if copied := [column.heading for column in sheet.columns if column.heading and not column.term]:
        print(f"These columns are only copied: {', '.join(map(repr, copied))}.", file=sys.stderr)
    with replacing(output) if output else nullcontext() as temporary:
        if temporary:
            temporary.touch()
        records = []
        with showing("Pricing", progress):
            for k, row in enumerate(sheet.rows):
                reached(k / len(sheet.rows))
                doing(f"line {row.line}")
                records.append(_record(sheet, row, defaults))
            reached(1.0)
        text = _table(sheet, records, alike)
        if temporary:
            # Without its mark, a spreadsheet takes UTF-8 for its own code page.
            temporary.write_bytes(text.encode("utf-8-sig" if alike else "utf-8"))
        else:
            sys.stdout.write(text)
    for row, record in zip(sheet.rows, records):
        if record["message"]:
            print(f"Line {row.line}: {record['message']}", file=sys.stderr)
    if bad := sum("value" not in record for record in records):
        raise WeakformError(f"{bad} of the {len(records)} contracts in {path} could not be priced.")


def _opened(path: Path, decimal: str | None) -> Sheet:
    try:
        return read_sheet(
            sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes(), decimal
        )
    except (OSError, WeakformError) as error:
        raise WeakformError(f"Cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _record(sheet: Sheet, row: Row, defaults: dict[str, Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WeakformWarning)
        try:
            record = Terms(defaults | sheet.terms(row), lambda name: f"'{name}'").priced()[2]
        except WeakformError as error:
            return {"message": str(error)}
    second = {
        key: np.ravel(record[name])[k]
        for key, (name, k) in _SECOND_ASSET.items()
        if np.ndim(record[name])
    }
    record = {name: np.ravel(value)[0] for name, value in record.items()} | second
    return record | {"message": " ".join(f"Warning: {warning.message}" for warning in caught)}


def _table(sheet: Sheet, records: list[dict[str, Any]], alike: bool) -> str:
    separator, decimal = (sheet.separator, sheet.reader.decimal or ".") if alike else (",", ".")
    terms = {name for record in records for name in record}
    optional = ["implied_volatility"] * ("implied_volatility" in terms)
    results = [
        *optional,
        "value",
        "error",
        *GREEKS,
        *(n for n in _SECOND_ASSET if n in terms),
        "message",
    ]
    headings = [
        (column.term or f"input_{column.heading}")
        if column.heading.lower() in results
        else column.heading
        for column in sheet.columns
    ]

    def shown(name: str, value: Any) -> str:
        if isinstance(value, str):
            return _harmless(value, separator)
        return (f"{value:.1e}" if name == "error" else f"{value + 0.0:.10g}").replace(".", decimal)

    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\n")
    writer.writerow([_harmless(heading, separator) for heading in headings] + results)
    for row, record in zip(sheet.rows, records):
        copies = [_harmless(cell.strip(), separator) for cell in row.cells]
        writer.writerow(copies + [shown(name, record.get(name, "")) for name in results])
    return text.getvalue()


def _harmless(text: str, separator: str) -> str:
    """A spreadsheet that expects another separator would begin a cell at that one, too."""
    if readings(text):
        return text
    others = re.escape(",;\t".replace(separator, ""))
    return inert(
        re.sub(rf"""([{others}][\s"]*)(?=[=@]|[-+](?![\d.,]+%?(?:[\s,;)]|$)))""", r"\1'", text)
    )
