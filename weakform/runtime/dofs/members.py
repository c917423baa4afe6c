"""The cells or facets of a mesh that make up a domain of integration."""

from __future__ import annotations

from functools import singledispatch
from typing import NamedTuple

import numpy as np

from weakform.elements.domains import Cells, Facets, InnerFacets, IntegrationDomain
from weakform.elements.symmetry import first_facets
from weakform.errors import WeakformError
from weakform.mesh.facing import inner_facets, named_inner_facets
from weakform.mesh.mesh import Mesh, cell_of, facets_of, sweep_of


class Members(NamedTuple):
    cells: np.ndarray
    facets: np.ndarray | None = None
    """The local number of each, if they are facets."""


@singledispatch
def members_of(domain: IntegrationDomain, mesh: Mesh) -> Members:
    """Those that this process integrates over. Each kind of domain registers its own."""
    raise WeakformError(f"The measure {domain.measure} cannot be integrated over a mesh.")


@members_of.register
def _(domain: Cells, mesh: Mesh) -> Members:
    sweep = sweep_of(mesh)
    if not domain.parts:
        return Members(sweep.cells)
    named = np.concatenate([mesh.regions[name] for name in domain.parts])
    return Members(sweep.cells[np.unique(sweep.rows[named])])


@members_of.register
def _(domain: Facets, mesh: Mesh) -> Members:
    return Members(*facets_of(mesh, domain.parts)[0])


@members_of.register
def _(domain: InnerFacets, mesh: Mesh) -> Members:
    """As seen from their first cells."""
    pairs = inner_facets(mesh)
    chosen = named_inner_facets(mesh, domain.parts) if domain.parts else slice(None)
    local = first_facets(cell_of(mesh))[pairs.turns[0, chosen]]
    return Members(sweep_of(mesh).cells[pairs.rows[0, chosen]], local)
