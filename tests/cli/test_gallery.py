"""The examples of the gallery, against their published numbers."""

import pytest
from samples import example

import weakform as wf


def test_flow_past_a_cylinder():
    case = example("cylinder")
    flow = wf.solve(case.problem, case.mesh, degree=case.degree)
    forces, drop = (quantity(flow) for quantity in case.quantities.values())
    assert [*forces, drop] == pytest.approx(
        [5.57953523384, 0.010618948146, 0.11752016697], rel=1e-3
    )


def test_elliptic_membrane():
    case = example("membrane")
    solution = wf.solve(case.problem, case.mesh, degree=case.degree)
    assert solution.derived(case.stress)(2, 0)[1, 1] == pytest.approx(92.7e6, rel=5e-3)
    assert solution.reaction(("x axis", "y axis")) == pytest.approx([-2.75e7, -3.25e7], rel=1e-10)


def test_conductivity():
    case = example("conductivity")
    assert case.recovered().error(case.truth) < 0.1 * case.space.interpolate(0).error(case.truth)
