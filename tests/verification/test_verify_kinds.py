"""`verify` passes each kind of problem at the rate of theory, and names an error planted in it."""

import pytest
import sympy as sp
from samples import setting, t, unit, vector, x, y

import weakform as wf

u, v, omega = setting(2)
dx, ds, n = omega.dx, omega.ds, omega.normal
lam, m, q = sp.symbols("lam m q")
stiffness, held = wf.inner(omega.grad(u), omega.grad(v)), {"left": sp.Eq(u, 0)}
delta = sp.DiracDelta(x - 0.3) * sp.DiracDelta(y - 0.4)


def eigenvalue(k):
    form = (stiffness - lam * u * v) * dx - k * lam * u * v * ds("right")
    sides = {**held, "right": sp.Eq(omega.dn(u), lam * u)}
    return (
        wf.Problem(form, u, test=v, boundary=held, eigenvalue=lam),
        wf.Problem(-omega.laplacian(u) - lam * u, u, boundary=sides, eigenvalue=lam),
    )


def wave(k):
    w, s, line = setting(1, t)
    form = (k * w.diff(t, 2) * s + w.diff(t) * s + w.diff(x) * s.diff(x)) * line.dx
    options = {"time": t, "initial": 0, "boundary": {"left": sp.Eq(w, 0)}}
    return (
        wf.Problem(form, w, test=s, **options),
        wf.Problem(w.diff(t, 2) + w.diff(t) - w.diff(x, 2), w, **options),
    )


def conjugated(k):
    terms = [sp.Abs(u) ** 2 * u + factor * sp.I * sp.conjugate(u) for factor in (k, 1)]
    return (
        wf.Problem((stiffness + terms[0] * v) * dx, u, test=v, boundary=held),
        wf.Problem(terms[1] - omega.laplacian(u), u, boundary=held),
    )


def bloch(k):
    sides = [{"left": sp.Eq(u.subs(x, x + 1), sp.exp(sp.I * a) * u)} for a in (k, 1)]
    return (
        wf.Problem((stiffness + u * v) * dx, u, test=v, boundary=sides[0]),
        wf.Problem(u - omega.laplacian(u), u, boundary=sides[1]),
    )


def slip(k):
    w, s = vector("w", x, y, size=2), vector("s", x, y, size=2)
    stress = omega.grad(w) + omega.grad(w).T
    form = (wf.inner(stress, omega.grad(s)) + w.dot(s)) * dx
    sides = [{("left", "top"): sp.Eq(w.dot(n) + a * w[0] * n[1], 0)} for a in (k - 1, 0)]
    return (
        wf.Problem(form, w, test=s, boundary=sides[0]),
        wf.Problem(w - omega.div(stress), w, boundary=sides[1]),
    )


def point(k):
    return (
        wf.Problem((stiffness - k * delta * v) * dx, u, test=v, boundary=held),
        wf.Problem(sp.Eq(-omega.laplacian(u), delta), u, boundary=held),
    )


def flow_rate(k):
    form, totals = (stiffness - m * v) * dx, [sp.Eq((1 + a * x) * u * dx, 1) for a in (k, 1)]
    return (
        wf.Problem([form, totals[0]], [u, m], test=v, boundary=held),
        wf.Problem([sp.Eq(-omega.laplacian(u), m), totals[1]], [u, m], boundary=held),
    )


@pytest.mark.parametrize(
    ("kind", "named"),
    [
        (eigenvalue, "right"),
        (wave, "should be"),
        (conjugated, "should be"),
        (bloch, "is not meant"),
        (slip, "is not meant"),
        (point, "should be"),
        (flow_rate, "In the equation for m"),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_a_sound_form_passes_and_an_error_is_named(kind, named):
    weak, strong = kind(1)
    sound = wf.verify(weak, against=strong, degree=2, backend="numpy")
    assert sound.passed and not sound.differences, sound
    assert sound.rates["L2"] == pytest.approx(3, abs=0.2)
    wrong = wf.verify(kind(2)[0], against=strong, degree=2, backend="numpy", levels=3)
    assert not wrong.passed and named in wrong.differences[0], wrong


@pytest.mark.parametrize("scheme", [wf.EnergyConserving(), wf.Leapfrog()], ids=repr)
def test_the_order_of_schemes_for_waves(scheme):
    report = wf.verify(wave(1)[1], scheme=scheme, backend="numpy")
    assert report.passed and report.time_rate == pytest.approx(2, abs=0.2), report


def test_a_floating_potential_and_a_lumped_body():
    sides = {**held, "right": sp.Eq(u, m)}
    charge = sp.Eq(omega.dn(u) * ds("right"), 2)
    problem = wf.Problem([omega.laplacian(u), charge], [u, m], boundary=sides)
    report = wf.verify(problem, mesh=unit("triangle", 2), backend="numpy")
    assert report.passed and report.rates["L2"] == pytest.approx(2, abs=0.2), report
    (w, _, line), T = setting(1, t), sp.Function("T")(t)
    equations = [w.diff(t) - w.diff(x, 2), sp.Eq(3 * T.diff(t), (w - T) * line.ds("right"))]
    sides = {"right": sp.Eq(line.dn(w), T - w)}
    problem = wf.Problem(equations, [w, T], time=t, initial=[0, 1], boundary=sides)
    report = wf.verify(problem, backend="numpy")
    assert report.passed and report.rates["L2"] == pytest.approx(2, abs=0.2), report


def test_waves_that_ring_and_stiff_problems_are_no_false_alarm():
    w = setting(2, t)[0]
    ringing = (
        sp.I * w.diff(t) + omega.laplacian(w) + sp.Abs(w) ** 2 * w,
        w.diff(t, 2) / 9 - omega.laplacian(w),
    )
    for equation in (*ringing, w.diff(t) / 300 - omega.div((1 + w**2) * omega.grad(w))):
        problem = wf.Problem(equation, w, time=t, initial=0, boundary={"left": sp.Eq(w, 0)})
        report = wf.verify(problem, backend="numpy", levels=3)
        assert report.passed, report
