"""A difference from `against` fails the verdict and is named; another spelling is none."""

import numpy as np
import pytest
import sympy as sp
from samples import setting, t, unit, vector, x, y

import weakform as wf

u, v, omega = setting(2)
dx, ds, n, k = omega.dx, omega.ds, omega.normal, sp.Symbol("k")
stiffness, held = omega.grad(u).dot(omega.grad(v)), {"left": sp.Eq(u, 0)}


def lines(weak, strong, **options):
    report = wf.verify(weak, against=strong, backend="numpy", **options)
    assert report.passed == (not report.differences), report
    return report.differences


def with_reaction(found, meant):
    weak = wf.Problem((stiffness + found * v) * dx, u, test=v, boundary=held)
    return lines(weak, wf.Problem(meant - omega.laplacian(u), u, boundary=held))


def test_small_terms_in_si_units():
    form, sides = 50 * stiffness * dx, {**held, "top": sp.Eq(50 * omega.dn(u), -5.67e-8 * u**4)}
    strong = wf.Problem(-omega.div(50 * omega.grad(u)), u, boundary=sides)
    assert lines(wf.Problem(form, u, test=v, boundary=held), strong) == [
        "In the condition on 'top', the factor of u**4 is 0, but should be 5.67e-8"
    ]
    sides = {**held, "top": sp.Eq(2e11 * omega.dn(u), 1e6)}
    strong = wf.Problem(-omega.div(2e11 * omega.grad(u)), u, boundary=sides)
    weak = wf.Problem(2e11 * stiffness * dx + 1e6 * v * ds("top"), u, test=v, boundary=held)
    report = wf.verify(weak, against=strong, backend="numpy")
    assert "'top', the source is -1000000.0, but should be 1000000.0" in report.differences[0]
    assert report.rates["L2"] < 0.2 and "on the boundary 'top'" in report.cause


@pytest.mark.parametrize(
    ("wrong", "line"),
    [
        (
            {"initial": 1.001 * x},
            "At the start, the initial value of u is 1.001*x, but should be x",
        ),
        ({"initial": lambda x: x + 1e-6}, "the initial value of u is a Python function, but"),
        ({"lower": None}, "the lower obstacle of u is none, but should be -1"),
        ({"upper": 7}, "the upper obstacle of u is 7, but should be none"),
        ({"parameters": {k: 2.002}}, "the default of k is 2.002, but should be 2"),
        ({"initial": lambda x: x + 0.0}, None),
    ],
)
def test_initial_values_obstacles_and_defaults(wrong, line):
    w, s, rod = setting(1, t)
    data = {"time": t, "initial": x, "lower": -1, "parameters": {k: 2}}
    form = (w.diff(t) * s + k * w.diff(x) * s.diff(x)) * rod.dx
    found = lines(
        wf.Problem(form, w, test=s, **data | wrong),
        wf.Problem(w.diff(t) - k * w.diff(x, 2), w, **data),
    )
    assert len(found) == bool(line) and (not line or line in found[0])


def test_stray_conditions_where_all_are_natural():
    strong, form = wf.Problem(u - omega.laplacian(u), u), (stiffness + u * v) * dx
    assert lines(wf.Problem(form + u * v * ds("top") / 1000, u, test=v), strong) == [
        "In the condition on 'top', the factor of u is 1/1000, but should be 0"
    ]
    assert lines(wf.Problem(form, u, test=v, boundary=held), strong) == [
        "On 'left', the value of u is 0, but should be free"
    ]
    assert not lines(wf.Problem(form, u, test=v, boundary=held), u - omega.laplacian(u))


@pytest.mark.parametrize(
    ("found", "meant", "line"),
    [
        (u * u, u * sp.Abs(u), "the nonlinear part is u**2, but should be u*Abs(u)"),
        (
            3 * u + u**3 + sp.exp(u),
            2 * u + u**3 + sp.exp(u),
            "the factor of u is 3, but should be 2",
        ),
        (1.001 * sp.sign(u) * u**2, u * sp.Abs(u), "is 1.001, but should be 1"),
        (sp.exp(u + x) + 2 * u, sp.exp(x) * sp.exp(u) + u, "the factor of u is 2, but should be 1"),
        (sp.Max(u, 400) - 400, sp.Max(u, 400.4) - 400, "the nonlinear part"),
        (sp.Heaviside(x - 0.5005), sp.Heaviside(x - 0.5), "the source is"),
        (
            1 + 1.001 * sp.exp(-1e9 * (x - 0.3) ** 2),
            1 + sp.exp(-1e9 * (x - 0.3) ** 2),
            "the source",
        ),
        (sp.exp(-1e9 * (x - 0.3003) ** 2), sp.exp(-1e9 * (x - 0.3) ** 2), "the source"),
        (u, (1 + sp.I / 1000) * u, "the factor of u is 1, but should be 1 + I/1000"),
    ],
)
def test_one_line_names_the_term(found, meant, line):
    (named,) = with_reaction(found, meant)
    assert named.startswith("In the equation, ") and line in named


@pytest.mark.parametrize(
    ("found", "meant"),
    [
        (sp.sign(u) * u**2, u * sp.Abs(u)),
        ((u + sp.Abs(u)) / 2, sp.Max(u, 0)),
        (sp.Piecewise((u, u > 0), (0, True)), sp.Max(u, 0)),
        (u - u / (1 + u**2), u**3 / (1 + u**2)),
        (sp.Abs(x + 1) * u, (x + 1) * u),
        (0.1 * u + 0.2 * u, 3 * u / 10),
    ],
)
def test_another_spelling_is_no_difference(found, meant):
    assert not with_reaction(found, meant)


def test_what_holds_on_a_side_may_be_used_there():
    sides = {"left": sp.Eq(u, x + y), "right": sp.Eq(u.diff(x) + (1 + x) * u, n[0])}
    form = stiffness * dx + (2 * u - 1) * v * ds("right")
    weak = wf.Problem(form, u, test=v, boundary={"left": sp.Eq(u, y)})
    assert not lines(weak, wf.Problem(-omega.laplacian(u), u, boundary=sides))
    disk = wf.mesh.disk(3)
    weak = wf.Problem(stiffness * dx + u * v * ds, u, test=v)
    robin = sp.Eq(omega.dn(u) + (x * n[0] + y * n[1]) * u, 0)
    assert not lines(weak, wf.Problem(-omega.laplacian(u), u, boundary=robin), mesh=disk)


def test_regions_against_a_formula():
    mesh = unit("triangle", 4).with_region("a", x < 0.5).with_region("b", x > 0.5)
    strong = wf.Problem(-omega.div(sp.Piecewise((1, x < 0.5), (9, True)) * omega.grad(u)) + u, u)
    for factor, count in ((9, 0), (9.009, 2)):
        form = stiffness * dx("a") + factor * stiffness * dx("b") + u * v * dx
        assert len(lines(wf.Problem(form, u, test=v), strong, mesh=mesh)) == count


def test_a_system_in_another_order_and_with_continuity_by_parts():
    w, s = vector("w", x, y, size=2), vector("s", x, y, size=2)
    p, q, wall = sp.Function("p")(x, y), sp.Function("q")(x, y), sp.Eq(w, sp.zeros(2, 1))
    form = wf.inner(omega.grad(w), omega.grad(s)) + omega.grad(p).dot(s) + w.dot(omega.grad(q))
    weak = wf.Problem(form * dx, [w, p], test=[s, q], boundary=wall)
    strong = wf.Problem([omega.div(w), omega.grad(p) - omega.laplacian(w)], [p, w], boundary=wall)
    assert not lines(weak, strong, degree=[2, 1])


def test_convection_by_parts_across_a_period():
    sides = {"left": sp.Eq(u, u.subs(x, x + 1))}
    strong = wf.Problem(u + u.diff(x) - omega.laplacian(u), u, boundary=sides)
    weak = wf.Problem((stiffness + u * v - u * v.diff(x)) * dx, u, test=v, boundary=sides)
    assert not lines(weak, strong)
    open_ended = wf.Problem(u + u.diff(x) - omega.laplacian(u), u)
    assert (
        "factor of u is" in lines(wf.Problem(weak.weak_form().expression, u, test=v), open_ended)[0]
    )


@pytest.mark.parametrize(
    ("term", "signs"),
    [(u, 2), (u * sp.Abs(u), 2), (u**3, 2), (sp.sqrt(u), 1), (-1 / u, 1), (sp.log(u), 1)],
)
def test_the_solution_takes_both_signs_where_it_may(term, signs):
    report = wf.verify(wf.Problem(term - omega.laplacian(u), u, boundary=held), backend="numpy")
    values = sp.lambdify((x, y), report.exact)(*unit("triangle", 8).points.T)
    assert report.passed and len(set(np.sign(values))) == signs


def test_the_solution_is_large_enough_for_radiation_and_slow_enough_for_conduction():
    w, _, rod = setting(1, t)
    sides = {"right": sp.Eq(50 * w.diff(x), -5.67e-8 * w**4)}
    case = wf.manufacture(
        wf.Problem(4e6 * w.diff(t) - 50 * w.diff(x, 2), w, time=t, initial=0, boundary=sides)
    )
    size = abs(case.functions.exact(1.0, 0.0))
    assert 0.1 < 5.67e-8 * size**3 / 50 < 10 and 0.05 < 50 * case.t_span[1] / 4e6 < 10


def test_the_last_bit_of_a_float_is_no_difference():
    a = 293.15
    assert not with_reaction(0.1 * 3 * u, 0.3 * u)
    assert not with_reaction(5.67e-8 * (u**2 + a**2) * (u + a) * (u - a), 5.67e-8 * (u**4 - a**4))


def test_a_switch_after_the_default_span():
    w, s, rod = setting(1, t)
    strong = wf.Problem(w.diff(t) - w.diff(x, 2) - sp.Heaviside(t - 300), w, time=t, initial=0)
    form = w.diff(t) * s + w.diff(x) * s.diff(x) - 2 * sp.Heaviside(t - 300) * s
    weak = wf.Problem(form * rod.dx, w, test=s, time=t, initial=0)
    assert "the source" in lines(weak, strong)[0] and not lines(weak, strong, t_span=(0, 1))


def test_a_weight_that_is_missing_from_a_condition_alone():
    s, test, rod = setting(1)
    strong = wf.Problem(
        1 + s - rod.div(x**2 * rod.grad(s)) / x**2, s, boundary={"right": sp.Eq(s.diff(x), -s)}
    )
    form = x**2 * (s.diff(x) * test.diff(x) + s * test + test) * rod.dx + s * test * rod.ds("right")
    (line,) = lines(wf.Problem(form, s, test=test), strong, mesh=wf.mesh.interval(1, 2, 4))
    assert line.startswith("In the condition on 'right', the factor of u is 1, but")


def test_a_stabilising_term_gets_the_source_too():
    """With a weight of order h it costs one order if it is consistent, and else all but one."""
    s, test, rod = setting(1)
    residual, ends = 5 * s.diff(x) - s.diff(x, 2) - 1, sp.Eq(s, 0)
    plain = s.diff(x) * test.diff(x) + (5 * s.diff(x) - 1) * test
    strong, rates = wf.Problem(residual, s, boundary=ends), []
    for stabilised in (residual, residual + 1 + x):
        form = (plain + rod.h / 10 * stabilised * test.diff(x)) * rod.dx
        weak = wf.Problem(form, s, test=test, boundary=ends)
        rates.append(wf.verify(weak, against=strong, degree=2, backend="numpy").rates["L2"])
    assert rates == pytest.approx([2, 1], abs=0.2)


def test_a_closed_flow_with_terms_that_vanish_with_the_divergence():
    w, s = vector("w", x, y, size=2), vector("s", x, y, size=2)
    p, q, wall = sp.Function("p")(x, y), sp.Function("q")(x, y), sp.Eq(w, sp.zeros(2, 1))
    momentum = omega.grad(w) * w - omega.laplacian(w) + omega.grad(p)
    strong = wf.Problem([momentum, omega.div(w)], [w, p], boundary=wall)
    assert wf.verify(strong, degree=[2, 1], backend="numpy").passed
    form = wf.inner(omega.grad(w), omega.grad(s)) + (omega.grad(w) * w).dot(s) - p * omega.div(s)
    form += omega.div(w) * (q + omega.div(s) + w.dot(s) / 2)
    assert not lines(
        wf.Problem(form * dx, [w, p], test=[s, q], boundary=wall), strong, degree=[2, 1]
    )


def test_a_wrong_flux_is_not_taken_for_a_wrong_condition():
    sides = {**held, "top": sp.Eq(omega.dn(u), 1 - u)}
    weak = wf.Problem(2 * stiffness * dx + (u - 1) * v * ds("top"), u, test=v, boundary=held)
    found = lines(weak, wf.Problem(-omega.laplacian(u), u, boundary=sides))
    assert found[0] == "In the equation, the factor of u_xx is -2, but should be -1"


def test_a_complex_form_may_be_an_imaginary_multiple():
    strong = wf.Problem(sp.I * u - omega.laplacian(u) - 1, u, boundary=held)
    form = (sp.I * stiffness - u * v - sp.I * v) * dx
    assert not lines(wf.Problem(form, u, test=v, boundary=held), strong)
