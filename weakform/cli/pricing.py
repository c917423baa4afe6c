"""The command that prices one contract."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

import weakform as wf
from weakform.errors import WeakformError, require_choice

if TYPE_CHECKING:
    from weakform.finance.contracts import Contract
    from weakform.finance.models import Model

_STYLES = ("european", "american", "digital", "barrier", "rainbow")
Number = float | None
Numbers = list[float] | None


def price(
    spot: Annotated[list[float], typer.Option(help="Give it twice for two assets.")],
    strike: Annotated[float, typer.Option()],
    maturity: Annotated[float, typer.Option(help="In years.")],
    rate: Annotated[float, typer.Option(help="Continuously compounded.")],
    volatility: Annotated[
        Numbers, typer.Option("--volatility", "--vol", help="Twice for two assets.")
    ] = None,
    kind: Annotated[str, typer.Option(help="call or put.")] = "call",
    style: Annotated[
        str | None, typer.Option("--style", "--contract", help=f"One of {', '.join(_STYLES)}.")
    ] = None,
    dividend: Annotated[Numbers, typer.Option(help="The yield; twice for two assets.")] = None,
    cash: Annotated[Number, typer.Option(help="What a digital pays.")] = None,
    barrier: Annotated[Number, typer.Option()] = None,
    knock: Annotated[str | None, typer.Option(help="up-out, up-in, down-out or down-in.")] = None,
    rebate: Annotated[Number, typer.Option()] = None,
    on: Annotated[str | None, typer.Option(help="max or min, for a rainbow.")] = None,
    correlation: Annotated[Number, typer.Option(help="Of two assets.")] = None,
    heston: Annotated[
        tuple[float, float, float, float, float] | None, typer.Option(help="v0 kappa theta xi rho.")
    ] = None,
    tol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-5,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Price one contract, with its Greeks and, where there is one, the closed form."""
    from weakform.finance.closed_forms import closed_form

    extras = {"cash": cash, "barrier": barrier, "knock": knock, "rebate": rebate, "on": on}
    contract = _contract(
        style, (kind, strike, maturity), {n: v for n, v in extras.items() if v is not None}
    )
    assets = 1 + isinstance(contract, wf.finance.Rainbow)
    model = _model(assets, rate, volatility or [], dividend or [0.0] * assets, correlation, heston)
    if len(spot) != assets:
        raise WeakformError(f"Give --spot {assets} time(s) for this contract.")
    result = wf.finance.price(contract, model, spot if assets == 2 else spot[0], tol=tol)
    exact = closed_form(contract, model, np.array([spot]))
    record = {
        "value": result.value,
        "error": result.error,
        "closed_form": None if exact is None else exact[0],
    }
    record |= {name: getattr(result, name) for name in ("delta", "gamma", "theta", "vega", "rho")}
    if as_json:
        print(
            json.dumps(
                {name: np.asarray(value).tolist() for name, value in record.items()}, indent=2
            )
        )
        return
    print(f"{contract}\n{model}")
    for name, value in record.items():
        if value is not None:
            numbers = (
                f"{number:.1e}" if name == "error" else f"{number:.8g}"
                for number in np.ravel(value)
            )
            print(f"  {name.replace('_', ' '):12}", *numbers)


def _contract(
    style: str | None, terms: tuple[str, float, float], extras: dict[str, str | float]
) -> Contract:
    implied = {
        "cash": "digital",
        "barrier": "barrier",
        "knock": "barrier",
        "rebate": "barrier",
        "on": "rainbow",
    }
    style = style or next((implied[name] for name in extras), "european")
    require_choice("--style", style, _STYLES)
    if stray := [name for name in extras if implied[name] != style]:
        raise WeakformError(f"--{stray[0]} does not apply to a contract of the style {style}.")
    if lacking := [
        n for n in ("barrier", "knock", "on") if implied[n] == style and n not in extras
    ]:
        raise WeakformError(f"A contract of the style {style} needs --{lacking[0]}.")
    return getattr(wf.finance, style.capitalize())(*terms, **extras)


def _model(
    assets: int,
    rate: float,
    volatility: list[float],
    dividend: list[float],
    correlation: Number,
    heston: Sequence[float] | None,
) -> Model:
    if (
        len(dividend) != assets
        or len(volatility) != (0 if heston else assets)
        or (heston and assets > 1)
    ):
        raise WeakformError(
            f"Give --volatility and any --dividend {assets} time(s); or, for one asset, --heston "
            "in place of --volatility."
        )
    if (correlation is not None) != (assets == 2):
        raise WeakformError("--correlation is needed for a rainbow, and applies to nothing else.")
    if correlation is not None:
        return wf.finance.TwoAssets(volatility, correlation, rate, dividend)
    if heston:
        v0, kappa, theta, xi, rho = heston
        return wf.finance.Heston(v0, kappa, theta, xi, rho, rate, dividend[0])
    return wf.finance.BlackScholes(volatility[0], rate, dividend[0])
