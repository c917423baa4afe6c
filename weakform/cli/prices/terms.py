"""From the flags of the command, or the cells of a row, to a contract, a model and a price."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import weakform as wf
from weakform.errors import WeakformError, require_choice

if TYPE_CHECKING:
    from weakform.finance.contracts import Contract
    from weakform.finance.models import Model

GREEKS = "delta", "gamma", "theta", "vega", "rho"
STYLES = {
    "european": ((), ()),
    "american": ((), ()),
    "asian": ((), ()),
    "bermudan": (("dates",), ()),
    "digital": ((), ("cash",)),
    "barrier": (("barrier", "knock"), ("rebate", "monitoring")),
    "double-barrier": (("lower", "upper"), ("knock",)),
    "rainbow": (("on",), ()),
}
"""The terms that each needs, and those that it may have."""
_MODELS = {
    "black-scholes": (("volatility",), ("cash_dividends", "proportional_dividends")),
    "merton": (("volatility", "intensity", "jump_mean", "jump_deviation"), ()),
    "kou": (("volatility", "intensity", "up_probability", "up_rate", "down_rate"), ()),
    "heston": (("v0", "kappa", "heston_theta", "xi", "heston_rho"), ()),
    "two-assets": (("volatility", "volatility_2", "correlation", "spot_2"), ("dividend_2",)),
}
_COMMON = "kind", "style", "model", "spot", "strike", "maturity", "rate", "dividend", "tol"
_OWN = (name for table in (STYLES, _MODELS) for each in table.values() for name in sum(each, ()))
NAMES = tuple(dict.fromkeys([*_COMMON, *_OWN, "market_price"]))


def terms_of(model: str) -> tuple[str, ...]:
    """The numbers that a flag such as --heston stands for."""
    return tuple(name for name in _MODELS[model][0] if name != "volatility")


@dataclass(frozen=True)
class Terms:
    given: dict[str, Any]
    spelt: Callable[[str], str]
    """What the user calls a term."""

    def _needed(self, name: str, by: str = "Every contract") -> Any:
        if name not in self.given:
            raise WeakformError(f"{by} needs {self.spelt(name)}.")
        return self.given[name]

    def _choice(self, what: str, table: dict[str, Any], owner: str) -> tuple[str, dict[str, Any]]:
        """The entry that is named, or else the first that takes most of the terms; and those."""
        own = [name for name in self.given if any(name in sum(each, ()) for each in table.values())]
        fitting = max(table, key=lambda entry: len(set(own) & set(sum(table[entry], ()))))
        named = self.given.get(what, fitting)
        chosen = next((entry for entry in table if _letters(entry) == _letters(named)), named)
        require_choice(self.spelt(what), chosen, tuple(table))
        if stray := [name for name in own if name not in sum(table[chosen], ())]:
            raise WeakformError(f"{self.spelt(stray[0])} does not apply to {owner} {chosen}.")
        for name in table[chosen][0]:
            self._needed(name, f"{owner.capitalize()} {chosen}")
        return chosen, {name: self.given[name] for name in own}

    def contract(self) -> Contract:
        style, own = self._choice("style", STYLES, "a contract of the style")
        kind, strike, maturity = (
            self._needed("kind"),
            self._needed("strike"),
            self.given.get("maturity"),
        )
        for name in own.keys() & {"dates", "monitoring"}:
            if isinstance(count := own[name], int):
                own[name] = (
                    self._needed("maturity", "A count of dates") * np.arange(1, count + 1) / count
                )
        if style != "bermudan":
            named = getattr(wf.finance, style.title().replace("-", ""))
            return named(kind, strike, self._needed("maturity"), **own)
        contract = wf.finance.Bermudan(kind, strike, own["dates"])
        if maturity is not None and abs(maturity - contract.maturity) > 1e-9 * maturity:
            raise WeakformError(
                f"The last of the dates, {contract.maturity:g}, must be the maturity, {maturity:g}."
            )
        return contract

    def model(self) -> Model:
        if "market_price" in self.given and not self.given.keys() & {"v0", "volatility"}:
            return replace(self, given={"volatility": 1.0} | self.given).model()
        name, own = self._choice("model", _MODELS, "the model")
        rate, dividend = self._needed("rate"), self.given.get("dividend", 0.0)
        if name == "two-assets":
            volatilities = own["volatility"], own["volatility_2"]
            dividends = dividend, own.get("dividend_2", 0.0)
            return wf.finance.TwoAssets(volatilities, own["correlation"], rate, dividends)
        own = {key.removeprefix("heston_"): value for key, value in own.items()}
        named = getattr(wf.finance, name.title().replace("-", ""))
        return named(rate=rate, dividend=dividend, **own)

    def priced(self) -> tuple[Contract, Model, dict[str, Any]]:
        """With a market price, the model is the one with the volatility that it implies."""
        contract, model, spot = self.contract(), self.model(), self._needed("spot")
        spot, record = (spot, self.given["spot_2"]) if "spot_2" in self.given else spot, {}
        if "market_price" in self.given:
            if isinstance(contract.strike, np.ndarray):
                raise WeakformError("A market price goes with one strike. For many, use a file.")
            found = wf.finance.implied_volatility(self.given["market_price"], contract, model, spot)
            record["implied_volatility"] = found
            if isinstance(model, wf.finance.Heston):
                model = wf.finance.BlackScholes(found, model.rate, model.dividend)
            model = replace(model, volatility=found)  # type: ignore[call-arg, arg-type]
        result = wf.finance.price(contract, model, spot, tol=self.given["tol"])
        record |= {name: getattr(result, name) for name in ("value", "error", *GREEKS)}
        return contract, model, record


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)
