"""A problem as it was stated, before any element is known."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from weakform.elements.element import Element
from weakform.symbolic.boundary import Stated
from weakform.symbolic.model import Model

Remade = Callable[[Mapping[str, Element]], Model]


@dataclass(frozen=True)
class Statement:
    """A model, with the strong form and the conditions as the user wrote them, if there are any."""

    model: Model
    residuals: Sequence[sp.Expr] = ()
    stated: Sequence[Stated] = ()
    totals: Mapping[int, sp.Expr] = field(default_factory=dict)
    """By its component, the equation of each global unknown. Among `residuals` it has a zero."""
    weak: bool = False
    """Whether the user wrote the integrals. After a change of variables, only the model is left."""
    refusal: str = ""
    """Why Lagrange's elements cannot take it. The model is then one for others."""
    remade: Remade | None = None
    """For a manufactured problem, whose data for natural conditions depend on the elements."""
