"""The examples of the gallery, against their published numbers."""

import numpy as np
import pytest
from samples import example
from scipy import special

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


def test_drum():
    case = example("drum")
    zeros = [special.jn_zeros(order, 2) for order in (0, 1, 1, 2, 2)]
    found = wf.solve(case.problem, case.mesh, degree=case.degree).eigenvalues
    assert found == pytest.approx(np.sort(zeros, axis=None)[:6] ** 2, rel=1e-5)


def test_breather():
    case = example("breather")
    options = {name: getattr(case, name) for name in ("degree", "t_span", "steps", "scheme")}
    run = wf.solve(case.problem, case.mesh, **options)
    energies = [run.at(time).integrate(case.quantities["energy"]) for time in case.t_span]
    assert energies[0] == pytest.approx(16 * 0.8, rel=1e-4)
    assert energies[1] == pytest.approx(energies[0], rel=1e-9)


def test_scattering():
    case, orders = example("scattering"), np.arange(-30, 31)[:, None]
    field, angles = wf.solve(case.problem, case.mesh, degree=2), np.linspace(0, np.pi, 7)
    terms = 1j**orders * special.jv(orders, 5) / special.hankel1(orders, 5)
    series = -(terms * special.hankel1(orders, 10) * np.exp(1j * orders * angles)).sum(axis=0)
    assert field(2 * np.cos(angles), 2 * np.sin(angles)) == pytest.approx(series, abs=2e-3)


def test_band_diagram():
    """The problem separates into two of Mathieu's equations."""
    case, even, odd = example("band_diagram"), special.mathieu_a(0, 1), special.mathieu_b(1, 1)
    lowest = case.bands(case.corners.values())[:, 0]
    assert lowest == pytest.approx([2 * even, even + odd, 2 * odd], abs=5e-4)


def test_slip_cylinder():
    case = example("slip_cylinder")
    drag = case.quantities["drag"](wf.solve(case.problem, case.mesh, degree=case.degree))
    assert drag == pytest.approx(4 * np.pi * 164 / (164 * np.log(3) - 80), rel=1e-4)


def test_moving_load():
    """By d'Alembert's solution, u is 2 x / 3 behind the force, and 2 (t - x) / 3 ahead of it."""
    case = example("moving_load")
    for mesh in (case.mesh, case.mesh.refine().refine()):
        run = wf.solve(case.problem, mesh, t_span=case.t_span, scheme=case.scheme)
        # Its kinks leave an error of the first order.
        expected = pytest.approx([2 / 15, 2 / 15, 0], abs=0.5 / len(mesh.cells))
        assert run(np.array([0.2, 0.6, 0.9])) == expected


def test_duct():
    case = example("duct")
    flow = wf.solve(case.problem, case.mesh, degree=case.degree)
    assert 2 * flow[case.gradient] == pytest.approx(56.90831, rel=1e-5)


def test_darcy():
    """By Keller's duality, a chequerboard conducts as the geometric mean of its squares."""
    case = example("darcy")
    flow = wf.solve(case.problem, case.mesh, element=case.element)
    assert flow.integrate(case.quantities["outflow"]) == pytest.approx(2, rel=1e-3)


def test_cavity():
    case = example("cavity")
    modes = wf.solve(case.problem, case.mesh, element=case.element, count=case.count)
    published = [1.47562182, 3.53403137, np.pi**2, np.pi**2, 11.38947940]
    assert modes.eigenvalues == pytest.approx(published, rel=5e-4)


def test_transport():
    case = example("transport")
    dye = wf.solve(case.problem, case.mesh, element=case.element)
    assert dye.integrate(case.quantities["outflow"]) == pytest.approx(0.25, abs=1e-6)
    assert dye([0.15, 0.35, 0.65, 0.85], 0.01) == pytest.approx([0, 1, 1, 0], abs=0.01)


def test_plate():
    case = example("plate")
    plate = wf.solve(case.problem, case.mesh, degree=case.degree)
    assert plate(0.5, [0.5, 0]) == pytest.approx([0.01309, 0.01501], abs=1e-5)


def test_dispersal():
    case = example("dispersal")
    options = {name: getattr(case, name) for name in ("degree", "t_span", "steps")}
    run = wf.solve(case.problem, case.mesh, **options)
    assert np.log(run.at(6)(60.0) / run.at(5)(60.0)) / 0.5 == pytest.approx(8 / 3, rel=2e-3)
