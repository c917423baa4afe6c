"""The flags of the command, and what it prints for one contract."""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from weakform.cli.prices.batch import price_file
from weakform.cli.prices.cells import Reader
from weakform.cli.prices.terms import STYLES, Terms, terms_of
from weakform.errors import WeakformError, require_choice

Number = float | None
Numbers = list[float] | None
Texts = list[str] | None
_TIMES = 'Times in years, as "0.25 0.5 1"; or a count until maturity, as "12 even".'
_FLAGS = {name: model for model in ("heston", "kou", "merton") for name in terms_of(model)}
_FLAGS |= {"cash_dividends": "cash-dividend", "proportional_dividends": "proportional-dividend"}


def price(
    file: Annotated[
        Path | None,
        typer.Argument(help="A CSV file with a contract to a row. Flags fill in what it lacks."),
    ] = None,
    spot: Annotated[Numbers, typer.Option(help="Give it twice for two assets.")] = None,
    strike: Annotated[Numbers, typer.Option(help="Give it again for a chain.")] = None,
    maturity: Annotated[Number, typer.Option(help="In years.")] = None,
    rate: Annotated[Number, typer.Option(help="Continuously compounded.")] = None,
    volatility: Annotated[
        Numbers, typer.Option("--volatility", "--vol", help="Twice for two assets.")
    ] = None,
    kind: Annotated[str | None, typer.Option(help="call or put; without a file, call.")] = None,
    style: Annotated[
        str | None, typer.Option("--style", "--contract", help=f"One of {', '.join(STYLES)}.")
    ] = None,
    dividend: Annotated[Numbers, typer.Option(help="The yield; twice for two assets.")] = None,
    cash_dividend: Annotated[Texts, typer.Option(help="TIME:AMOUNT, once for each.")] = None,
    proportional_dividend: Annotated[
        Texts, typer.Option(help="TIME:FRACTION, once for each.")
    ] = None,
    cash: Annotated[Number, typer.Option(help="What a digital pays.")] = None,
    dates: Annotated[Texts, typer.Option(help=f"Of a Bermudan. {_TIMES}")] = None,
    barrier: Annotated[Number, typer.Option()] = None,
    knock: Annotated[
        str | None,
        typer.Option(help="up-out, up-in, down-out or down-in; with two barriers, out or in."),
    ] = None,
    rebate: Annotated[Number, typer.Option()] = None,
    monitoring: Annotated[Texts, typer.Option(help=f"Of a barrier. {_TIMES}")] = None,
    lower: Annotated[Number, typer.Option(help="Of two barriers.")] = None,
    upper: Annotated[Number, typer.Option(help="Of two barriers.")] = None,
    on: Annotated[str | None, typer.Option(help="max or min, for a rainbow.")] = None,
    correlation: Annotated[Number, typer.Option(help="Of two assets.")] = None,
    heston: Annotated[
        tuple[float, float, float, float, float] | None, typer.Option(help="v0 kappa theta xi rho.")
    ] = None,
    merton: Annotated[
        tuple[float, float, float] | None, typer.Option(help="intensity jump_mean jump_deviation.")
    ] = None,
    kou: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(help="intensity up_probability up_rate down_rate."),
    ] = None,
    market_price: Annotated[
        Number, typer.Option(help="Find the volatility that it implies, and price with that.")
    ] = None,
    tol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a file's prices here.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The file's decimal sign: . or ,")] = None,
    same_format: Annotated[
        bool,
        typer.Option("--same-format", help="Write with the file's separator and decimal sign."),
    ] = False,
    progress: Annotated[bool | None, typer.Option(help="By default, on a terminal.")] = None,
) -> None:
    """Price a contract, a chain or a file of contracts, with the Greeks."""
    given: dict[str, Any] = {
        "kind": kind or (None if file else "call"),
        "style": style,
        "strike": strike and (strike if strike[1:] else strike[0]),
        "maturity": maturity,
        "rate": rate,
        "cash": cash,
        "barrier": barrier,
        "knock": knock,
        "rebate": rebate,
        "lower": lower,
        "upper": upper,
        "on": on,
        "correlation": correlation,
        "market_price": market_price,
        "tol": tol,
        "dates": dates and Reader().times(" ".join(dates)),
        "monitoring": monitoring and Reader().times(" ".join(monitoring)),
        "cash_dividends": cash_dividend and Reader().schedule(" ".join(cash_dividend)),
        "proportional_dividends": proportional_dividend
        and Reader().schedule(" ".join(proportional_dividend)),
    }
    given = {name: value for name, value in given.items() if value is not None}
    given |= _by_asset({"spot": spot, "volatility": volatility, "dividend": dividend})
    for model, numbers in {"heston": heston, "merton": merton, "kou": kou}.items():
        given |= dict(zip(terms_of(model), numbers or ()))
    if str(file) == "even":
        raise WeakformError('Put a count of dates in quotes, as in --dates "4 even".')
    if file is None:
        if volatility and market_price is not None:
            print("The implied volatility takes the place of --volatility.", file=sys.stderr)
        if output or decimal or same_format:
            raise WeakformError(
                "--output, --decimal and --same-format go with a file of contracts."
            )
        return _price_one(Terms(given, _flag), as_json)
    if as_json or (strike and strike[1:]):
        raise WeakformError("A file gives CSV, with one strike to a row: no --json, nor a chain.")
    require_choice("--decimal", decimal or ".", (".", ","))
    price_file(file, output, given, decimal, same_format, progress)


def _by_asset(flags: dict[str, Numbers]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, numbers in flags.items():
        if numbers and (len(numbers) > 2 or len(numbers) < len(flags["spot"] or ())):
            raise WeakformError(
                f"Give --{name} once for each asset, of which there are one or two."
            )
        found |= dict(zip((name, f"{name}_2"), numbers or ()))
    return found


def _flag(term: str) -> str:
    if term.endswith("_2"):
        return f"a second --{term[:-2]}"
    return "--" + _FLAGS.get(term, term).replace("_", "-")


def _price_one(terms: Terms, as_json: bool) -> None:
    from weakform.finance.closed_forms import closed_form

    contract, model, record = terms.priced()
    spots = np.array([[terms.given[name] for name in ("spot", "spot_2") if name in terms.given]])
    strikes = np.asarray(contract.strike)
    exact: Any = [closed_form(replace(contract, strike=k), model, spots) for k in strikes.flat]
    head: dict[str, Any] = {
        name: record.pop(name)
        for name in ("implied_volatility", "value", "error")
        if name in record
    }
    head["closed_form"] = None if exact[0] is None else np.reshape(exact, strikes.shape)
    record = head | record
    if as_json:
        plain = {name: np.asarray(value).tolist() for name, value in record.items()}
        return print(json.dumps(plain, indent=2))
    print(f"{contract}\n{model}")
    for name, value in record.items():
        if value is not None:
            layout = ".1e" if name == "error" else ".8g"
            print(f"  {name.replace('_', ' '):12}", *(f"{n:{layout}}" for n in np.ravel(value)))
