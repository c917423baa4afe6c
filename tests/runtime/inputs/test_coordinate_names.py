"""What x, y and other symbols mean in an expression that is given to a mesh, a space or a field."""

from functools import cache

import pytest
import sympy as sp
from samples import unit, x, y, z

import weakform as wf

r, k = sp.Symbol("r"), sp.Function("k")
SQUARE = unit("triangle", 2)


@cache
def conduction(*coordinates):
    u = sp.Function("u")(*coordinates)
    boundary = {"cold": sp.Eq(u, 0), "hot": sp.Eq(u, 1)}
    return wf.Problem(wf.Domain(*coordinates).laplacian(u), u, boundary=boundary)


def conducted(coordinates, cold, hot, change=lambda mesh: mesh):
    mesh = SQUARE.with_boundary("cold", cold).with_boundary("hot", hot)
    return wf.solve(conduction(*coordinates), change(mesh), backend="numpy")


def integral(integrand, coordinates, mesh=SQUARE, part=None, **parameters):
    dx = wf.Domain(*coordinates).dx
    form = wf.Form(integrand * (dx(part) if part else dx))
    return wf.assemble(form, mesh, parameters, backend="numpy")


def saved(field, folder):
    field.write(folder / "field.npz")
    return wf.load_solution(folder / "field.npz")


def test_boundary_named_in_another_order(tmp_path):
    for change in (
        lambda mesh: mesh,
        lambda mesh: mesh.refine().with_region("all", lambda a, b: a < 2),
        lambda mesh: saved(wf.Space(mesh).interpolate(0), tmp_path).space.mesh,
    ):
        with pytest.warns(wf.WeakformWarning, match=r"'(hot|cold)', x is the first.*\(y, x\)"):
            assert conducted((y, x), x < 0.1, x > 0.9, change).error(y) < 1e-13
    with pytest.warns(wf.WeakformWarning, match=r"y is the second.*first of \(y, z\)"):
        conducted((y, z), y < 0.1, y > 0.9)


@pytest.mark.parametrize(
    ("coordinates", "cold", "hot", "exact"),
    [
        ((y, x), sp.Lambda((y, x), x < 0.1), sp.Lambda((y, x), x > 0.9), x),
        ((y, x), lambda x, y: y < 0.1, lambda x, y: y > 0.9, x),
        ((x, z), y < 0.1, y > 0.9, z),
        ((r, z), x < 0.1, x > 0.9, r),
    ],
)
def test_one_meaning_gives_no_warning(coordinates, cold, hot, exact):
    def with_unused_part(mesh):
        return mesh.with_boundary("other", x + 2 * y > 1)

    assert conducted(coordinates, cold, hot, with_unused_part).error(exact) < 1e-13


def test_regions_named_in_another_order():
    mesh = SQUARE.with_region("a", x < 0.5).with_region("b", x > 0.5)
    with pytest.warns(wf.WeakformWarning, match="region 'a'"):
        integral(x, (y, x), mesh, "a")
    with pytest.warns(wf.WeakformWarning, match="region '[ab]'"):
        integral(k(y, x), (y, x), mesh, k={"a": 1, "b": 2})
    symmetric = SQUARE.with_region("corner", (x < 0.5) & (y < 0.5))
    assert integral(x, (y, x), symmetric, "corner") == pytest.approx(1 / 16)


def test_fields_made_in_another_order(tmp_path):
    field = wf.Space(SQUARE).interpolate(x)
    turned = conducted((y, x), lambda a, b: b < 0.1, lambda a, b: b > 0.9)
    for use in (
        lambda: integral(k(y, x), (y, x), k=field),
        lambda: integral(k(y, x), (y, x), k=saved(field, tmp_path)),
        lambda: integral(k(x, y), (x, y), k=turned),
        lambda: turned.error(field),
        lambda: turned.space.interpolate(x),
    ):
        with pytest.warns(wf.WeakformWarning, match="x is the (first|second) coordinate"):
            use()
    assert integral(x * k(y, x), (y, x), k=turned) == pytest.approx(1 / 3)
    assert turned.error(turned.space.interpolate(sp.Lambda((y, x), x))) < 1e-13


def test_a_name_that_is_taken_is_no_default_for_an_argument():
    assert integral(k(y, 2 * x), (x, y), k=y**2) == pytest.approx(1 / 3)
    assert wf.Space(SQUARE).interpolate(x + y, {y: 5}).error(x + 5) < 1e-13
    for factors in ((1, 2), (2, 1)):
        both = factors[0] * k(x, y) + factors[1] * k(y, x)
        assert integral(x * both, (x, y), k=x) == pytest.approx(factors[0] / 3 + factors[1] / 4)


@pytest.mark.parametrize(
    ("use", "start"),
    [
        (lambda: SQUARE.with_region("core", r < 0.5), "region 'core': r < 0.5"),
        (lambda: SQUARE.with_boundary("rim", (r > 1) & (x > 0)), r"'rim': \(r > 1\) & \(x > 0\)"),
        (lambda: SQUARE.with_region(1, sp.Lambda((x, y), r < x)), r"Lambda\(\(x, y\), r < x\)"),
        (lambda: wf.Space(SQUARE).project(r < 0.5), "function: r < 0.5"),
        (lambda: wf.Space(SQUARE).interpolate(0).error(r * x), r"solution: r\*x"),
        (lambda: integral(k(x, y), (x, y), k=r < 0.5), "r < 0.5"),
    ],
)
def test_unknown_symbol_is_named_in_the_users_words(use, start):
    with pytest.raises(wf.WeakformError, match=f"{start} holds r, which has no value.* x, y"):
        use()


@pytest.mark.parametrize(("size", "shift"), [(1, 0), (1e-9, 0), (1e9 / 3, 0), (0.7, 1e6)])
def test_rounding_does_not_decide_which_facets_are_named(size, shift):
    mesh = wf.mesh.rectangle((shift, shift + size), (0, size), 10, 10)
    for count in range(1, 10):
        limit = shift + count / 10 * size
        for condition, facets in ((x <= limit, 10 + 2 * count), (sp.Eq(x, limit), 10)):
            named = mesh.with_boundary("part", condition, interior=condition.rel_op == "==")
            assert len(named.boundaries["part"]) == facets
    disk = wf.mesh.disk(3, radius=size, centre=(shift, 0))
    rim = disk.with_boundary("rim", sp.Eq(sp.sqrt((x - shift) ** 2 + y**2), size) & (y >= 0))
    assert len(rim.boundaries["rim"]) == 9
