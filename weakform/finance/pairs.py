"""Which contracts can be priced under which models."""

from __future__ import annotations

from weakform.errors import WeakformError
from weakform.finance.contracts import Asian, Contract, Payoff, Rainbow
from weakform.finance.curves import arguments_of
from weakform.finance.models import BlackScholes, Heston, Model, TwoAssets, drops_of, varies


def require_pair(contract: Contract, model: Model) -> None:
    for name, given, kind in (("contract", contract, Contract), ("model", model, Model)):
        if not isinstance(given, kind):
            known = ", ".join(each.__name__ for each in kind.__args__)
            raise WeakformError(f"{name} must be one of {known}, not {given!r}.")
    if cause := _obstacle(contract, model):
        raise WeakformError(
            f"The contract {type(contract).__name__} cannot be priced with the model "
            f"{type(model).__name__}: {cause}."
        )


def _obstacle(contract: Contract, model: Model) -> str | None:
    if not isinstance(contract, Payoff) and isinstance(contract, Rainbow) != isinstance(
        model, TwoAssets
    ):
        return "Rainbow goes with TwoAssets, and the other contracts with a model of one asset"
    if not isinstance(contract, Asian):
        return None
    if isinstance(model, Heston):
        return "the average is not supported under a random variance"
    if drops_of(model, contract.maturity):
        return "the average is not supported with cash or proportional dividends; use a yield"
    if not scales(model, contract.maturity):
        return "the average is not supported under a volatility that may depend on S"
    return None


def scales(model: Model, maturity: float) -> bool:
    """Whether the returns of the spot are the same at whatever level it stands."""
    if not isinstance(model, BlackScholes):
        return True
    local = varies(model.volatility) and "S" in arguments_of("volatility", model.volatility)
    return not local and not any(cash for _, cash, _ in drops_of(model, maturity))
