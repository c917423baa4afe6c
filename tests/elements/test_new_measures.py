"""A measure is a class, and a function that finds its members."""

import numpy as np
import pytest
from samples import scrambled, setting, x

import weakform as wf
from weakform.elements.cells import POINT
from weakform.elements.domains import MEASURES, Cells, Facets
from weakform.runtime.dofs.members import Members, members_of
from weakform.symbolic.atoms import Measure

_, v, omega = setting(2)


class AllSides(Facets):
    measure = "dsides"


@members_of.register
def _(domain: AllSides, mesh):
    return Members(*np.divmod(np.arange(3 * len(mesh.cells)), 3))


class Vertices(Cells):
    measure = "dp"

    def shape(self, cell):
        return POINT


def measure_of(kind, monkeypatch):
    monkeypatch.setitem(MEASURES, kind.measure, kind)
    return Measure.over(kind(), omega.coordinates)


def test_divergence_theorem_on_every_cell(backend, monkeypatch):
    form = wf.Form(x**2 * omega.normal[0] * measure_of(AllSides, monkeypatch))
    length = wf.Form(omega.normal.dot(omega.normal) * measure_of(AllSides, monkeypatch))
    mesh = scrambled("triangle", 3)
    corners = mesh.points[mesh.cells]
    perimeters = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).sum()
    assert wf.assemble(form, mesh, backend=backend) == pytest.approx(1, rel=1e-13)
    assert wf.assemble(length, mesh, backend=backend) == pytest.approx(perimeters, rel=1e-13)


def test_members_that_have_no_geometry_are_refused(monkeypatch):
    form = wf.Form(v * measure_of(Vertices, monkeypatch), test=v)
    with pytest.raises(wf.WeakformError, match="dp are neither cells nor facets"):
        wf.assemble(form, wf.Space(scrambled("triangle", 2)))
