"""The generators of the models' diffusions, and the densities of their jumps."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import sympy as sp

from weakform.finance.models import Heston, Kou, Merton, TwoAssets

Quantity: TypeAlias = float | np.ndarray | sp.Expr
"""A generator acts on symbols to state the equation, and on numbers to give theta."""
Derivative = Callable[..., Quantity]
"""The value, differentiated along some axes: logarithms of the spots, then the variance."""


def _lognormal(d: Derivative, sigma: Quantity, r: Quantity, q: Quantity) -> Quantity:
    return sigma**2 / 2 * (d(0, 0) - d(0)) + (r - q) * d(0) - r * d()


def _merton(z: sp.Symbol, power: sp.Expr) -> sp.Expr:
    """Of a jump, times the factor by which the spot jumps to a power."""
    mu, delta = sp.symbols("mu delta")
    return sp.exp(power * z - (z - mu) ** 2 / (2 * delta**2)) / (sp.sqrt(2 * sp.pi) * delta)


def _kou(z: sp.Symbol, power: sp.Expr) -> sp.Expr:
    p, up, down = sp.symbols("p eta_up eta_down")
    return sp.Piecewise(
        (p * up * sp.exp((power - up) * z), z > 0),
        ((1 - p) * down * sp.exp((power + down) * z), True),
    )


def _two_assets(
    d: Derivative,
    sigma_1: Quantity,
    sigma_2: Quantity,
    rho: Quantity,
    r: Quantity,
    q_1: Quantity,
    q_2: Quantity,
) -> Quantity:
    first = sigma_1**2 / 2 * (d(0, 0) - d(0)) + (r - q_1) * d(0)
    second = sigma_2**2 / 2 * (d(1, 1) - d(1)) + (r - q_2) * d(1)
    return first + second + rho * sigma_1 * sigma_2 * d(0, 1) - r * d()


def _heston(
    d: Derivative,
    v: Quantity,
    kappa: Quantity,
    theta: Quantity,
    xi: Quantity,
    rho: Quantity,
    r: Quantity,
    q: Quantity,
) -> Quantity:
    spread = v / 2 * (d(0, 0) - d(0) + 2 * rho * xi * d(0, 1) + xi**2 * d(1, 1))
    return spread + (r - q) * d(0) + kappa * (theta - v) * d(1) - r * d()


def generator_of(model: type) -> Callable[..., Quantity]:
    """Without any jumps. Its parameters have the names that the equations use."""
    others: dict[type, Callable[..., Quantity]] = {TwoAssets: _two_assets, Heston: _heston}
    return others.get(model, _lognormal)


DENSITIES: dict[type, Callable[[sp.Symbol, sp.Expr], sp.Expr]] = {Merton: _merton, Kou: _kou}
