"""Numbers, lists and words as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from weakform.errors import WeakformError

LISTS, SCHEDULES = ("dates", "monitoring"), ("cash_dividends", "proportional_dividends")
WORDS = "kind", "style", "model", "knock", "on"
MONEY = "spot", "spot_2", "strike", "cash", "barrier", "rebate", "lower", "upper", "market_price"
_RATES = "rate", "dividend", "dividend_2"
_LARGEST = dict.fromkeys(_RATES, 1) | {"volatility": 5, "volatility_2": 5}
"""A number as large as this may well be a percentage."""
_LONGEST_LIFE, _MOST_DATES = 150, 100_000
_SHORT = {"c": "call", "p": "put", "bs": "black-scholes", "binary": "digital"}
_DRESS = re.compile(r"^[$€£¥]\s*|\s*[$€£¥]$|^[A-Z]{3}\s+|\s+[A-Z]{3}$")
_SPACES = "'’ \u2009\u202f"
_FORMS = {
    sign: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}(?P<by>[{other}{_SPACES}])(\d{{2,3}}(?P=by))*\d{{3}})"
        rf"([{sign}]\d*)?|[{sign}]\d+)([eE][-+]?\d+)?",
        re.ASCII,
    )
    for sign, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The number that the text is, with each decimal sign that it can be read with."""
    scale, text = 1, text.strip()
    if owed := re.fullmatch(r"\(([^-+()]+)\)|([^-+()]+)-", text):
        scale, text = -1, owed[1] or owed[2]
    if text.endswith("%"):
        scale, text = 100 * scale, text[:-1].strip()
    text = _DRESS.sub("", text)
    return {
        sign: float(re.sub(rf"[^-+\deE{sign}]", "", text).replace(",", ".")) / scale
        for sign, form in _FORMS.items()
        if form.fullmatch(text)
    }


def decimal_signs(texts: Iterable[str]) -> set[str]:
    """Those that some of the texts can only be read with."""
    return {min(found) for text in texts if len(found := readings(text)) == 1}


@dataclass(frozen=True)
class Reader:
    decimal: str | None = "."
    """The sign that decides where both could be meant, if that is known."""
    strict: bool = True
    """Whether it is the only one that is allowed."""

    def number(self, text: str) -> float:
        found = readings(text)
        if self.decimal in found:
            return found[self.decimal]
        if not found or self.strict:
            hint = f" with the decimal sign {self.decimal!r}" * bool(found)
            raise WeakformError(f"{text!r} is not a number{hint}.")
        if len(values := set(found.values())) > 1:
            raise WeakformError(
                f"{text!r} is ambiguous: it may be {min(values):g} or {max(values):g}. Give the "
                "decimal sign, as --decimal . or --decimal ,"
            )
        return values.pop()

    def _items(self, text: str) -> list[str]:
        """A comma parts them unless it may be a decimal sign."""
        text = re.sub(r"\s*[:=]\s*", ":", re.sub(r"\s+%", "%", text.strip("[]{}() ")))
        return [
            item for item in re.split(r"[\s;|]+|,\s+" + "|," * (self.decimal == "."), text) if item
        ]

    def times(self, text: str) -> list[float] | int:
        """Or their count, if they are evenly spread until maturity."""
        if not (even := re.fullmatch(r"([0-9]{1,9})\s*even", text.strip().lower())):
            return [self._time(item) for item in self._items(text)]
        if not 0 < int(even[1]) <= _MOST_DATES:
            raise WeakformError(f"{text!r} must count from 1 to {_MOST_DATES} dates.")
        return int(even[1])

    def _time(self, text: str) -> float:
        if not readings(text) or "%" in text or (time := self.number(text)) > _LONGEST_LIFE:
            raise WeakformError(
                f"{text!r} is not a time in years from today, up to {_LONGEST_LIFE}. Give that in "
                "the place of a date or a count of days."
            )
        return time

    def schedule(self, text: str) -> dict[float, float]:
        found: dict[float, float] = {}
        for item in self._items(text):
            if item.count(":") != 1:
                raise WeakformError(f"{item!r} is not a time and an amount, such as 0.5:1.25.")
            time, amount = item.split(":")
            if self._time(time) in found:
                raise WeakformError(f"{text!r} has the time {time} twice.")
            found[self._time(time)] = self.number(amount)
        return found

    def term(self, name: str, text: str) -> Any:
        if name in WORDS:
            word = re.sub(r"[-\s_]+(and[-\s_]+)?", "-", text.lower()).removeprefix("knock-")
            return _SHORT.get(word, word)
        if name in LISTS or name in SCHEDULES:
            return self.times(text) if name in LISTS else self.schedule(text)
        if name == "maturity":
            return self._time(text)
        value = self.number(text)
        if name not in MONEY and _DRESS.search(text.strip("()-% ")):
            hint = " Amounts go into cash_dividends, with their times." * name.startswith(
                "dividend"
            )
            raise WeakformError(f"{text!r} must not be an amount of money.{hint}")
        if "%" in text and name in MONEY:
            raise WeakformError(f"{text!r} must be an amount, not a percentage.")
        if "%" not in text and abs(value) >= _LARGEST.get(name, float("inf")):
            raise WeakformError(
                f"{text!r} is ambiguous: it may be a percentage. Write {value:g}% for "
                f"{value / 100:g}, or {100 * value:g}% if that is meant."
            )
        return value
