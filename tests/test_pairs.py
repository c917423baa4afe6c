"""Each pair of features gives a known solution, or is refused by name.

The solution is cubic in each coordinate, so cubic elements hold it exactly. Each feature changes
the operator or drops a condition, so one that is left out shows.
"""

import itertools

import numpy as np
import pytest
import sympy as sp
from samples import HALF, setting, t, unit, x, y

import weakform as wf

KINDS = ("eigenvalue", "wave", "complex", "periodic", "slip", "point", "global")
TIED = tuple(kind for kind in KINDS if kind != "point")
OTHERS = ("system", "nonlinear", "heat", "weak", "stored", "stabilised", "obstacle")
OTHERS += ("characteristics", "remesh", "adapt", "matrices")
REFUSED = {
    **{(kind, "obstacle"): "(?i)obstacle|lower" for kind in TIED},
    **{(kind, "characteristics"): "Characteristics" for kind in TIED},
    **{(kind, "remesh"): "(?i)remesh" for kind in TIED},
    **{(kind, "matrices"): "matrices" for kind in TIED},
    **{(kind, "adapt"): "adapt" for kind in KINDS},
    **{("eigenvalue", other): "time" for other in ("wave", "heat", "characteristics", "remesh")},
    ("eigenvalue", "nonlinear"): "linear",
    ("point", "stabilised"): "point source",
}
omega, lam, PLACE, EIGENVALUE = wf.Domain(x, y), sp.Symbol("lam"), (HALF / 5, HALF / 3), HALF / 4


def smeared():
    """The density on the first cell whose integral with a cubic is the cubic's value at PLACE."""
    along = (
        sum((4 * n + 2) * sp.legendre(n, 4 * c - 1) * sp.legendre(n, 4 * at - 1) for n in range(4))
        for c, at in zip((x, y), PLACE)
    )
    return sp.expand(sp.prod(along))


class Case:
    def __init__(self, features):
        self.has = has = set(features)
        on = self.on
        self.timed = bool(has & {"wave", "heat", "characteristics", "remesh"})
        growth = 1 + int(self.timed) * t + on("wave") * t**2
        shape = (2 + y * (1 - y) * (1 - 2 * y)) * growth
        self.exact = [(1 + (1 + on("complex") * sp.I) * x**2) * shape]
        if has & {"slip", "system"}:
            self.exact.insert(0, x * (2 - x) * shape)
        arguments = (x, y, t)[: 2 + self.timed]
        self.fields = [sp.Function(f"u_{i}")(*arguments) for i in range(len(self.exact))]
        self.total = sp.Function("m")(t) if self.timed else sp.Symbol("m")
        self.moment = sp.integrate(x * self.exact[-1], (x, 0, 1), (y, 0, 1))
        self.known = {**dict(zip(self.fields, self.exact)), self.total: self.moment}
        # An eigenproblem has no sources, so its data are in proportion to the unknown.
        self.scale = self.fields[-1] / self.exact[-1] if "eigenvalue" in has else 1
        self.inside = sp.Function("inside", real=True)(x, y)

    def on(self, *features):
        return int(bool(self.has & set(features)))

    def balanced(self, term):
        return term - term.subs(self.known).doit() * self.scale

    def source(self, u):
        """All terms but the Laplacian."""
        has, on, last = self.has, self.on, self.fields[-1]
        terms = 3 * u + last / 2 + on("complex") * sp.I * u + on("nonlinear") * u**2 / 9
        terms += on("wave") * u.diff(t, 2) + on("global") * self.total
        terms += on("heat", "characteristics", "remesh") * u.diff(t)
        terms += on("stabilised", "characteristics") * u.diff(x) / 4
        terms = self.balanced(terms) + omega.laplacian(self.known[u]).doit() * self.scale
        if "point" in has:
            there = self.known[u].subs(dict(zip((x, y), PLACE)))
            terms += u * sp.DiracDelta(x - PLACE[0]) * sp.DiracDelta(y - PLACE[1])
            terms -= there * self.inside * smeared() * self.scale
        return terms + on("eigenvalue") * (EIGENVALUE - lam) * u + 900 * on("obstacle")

    def problem(self):
        has, w, options = self.has, sp.Matrix(self.fields), {}
        sides = {"right": (x, 1)} | ({} if "slip" in has else {"left": (x, -1)})
        sides |= {} if "periodic" in has else {"bottom": (y, -1), "top": (y, 1)}
        fluxes = {
            side: [sign * each.diff(c) * self.scale for each in self.exact]
            for side, (c, sign) in sides.items()
        }
        if "weak" in has:
            tests = [sp.Function(f"v_{i}")(x, y) for i in range(len(w))]
            inner = (
                wf.inner(omega.grad(u), omega.grad(v)) + self.source(u) * v
                for u, v in zip(w, tests)
            )
            loads = (
                wf.inner(sp.Matrix(g), sp.Matrix(tests)) * omega.ds(side)
                for side, g in fluxes.items()
            )
            equations, boundary = [sum(inner) * omega.dx - sum(loads)], {}
            options["test"] = [sp.Matrix(tests) if len(w) > 1 else tests[0]]
        else:
            equations = [sp.Matrix([self.source(u) - omega.laplacian(u) for u in w])]
            boundary = {
                side: [sp.Eq(omega.dn(u), g) for u, g in zip(w, data)]
                for side, data in fluxes.items()
            }
        if "periodic" in has:
            boundary["bottom"] = [sp.Eq(u, u.subs(y, y + 1)) for u in w]
        if "slip" in has:
            boundary["left"] = sp.Eq(w.dot(omega.normal), 0)
        unknowns, values = [w], [sp.Matrix(self.exact)]
        if len(w) == 1:
            unknowns, values = [w[0]], [self.exact[0]]
            equations = equations if "weak" in has else [equations[0][0]]
        if "global" in has:
            equations.append(sp.Eq(self.total, x * w[-1] * omega.dx))
            unknowns, values = [*unknowns, self.total], [*values, self.moment]
        if self.timed:
            options |= {"time": t, "initial": [each.subs(t, 0) for each in values]}
        if "wave" in has:
            options["initial_rate"] = [values[0].diff(t).subs(t, 0), None][: len(values)]
        if "obstacle" in has:
            options["lower"] = [values[0], None][: len(values)]
        if "eigenvalue" in has:
            options["eigenvalue"] = lam
        if "point" in has:
            options["parameters"] = {self.inside: {"first": 1, "others": 0}}
        return wf.Problem(equations, unknowns, boundary=boundary, **options)

    def solved(self, folder):
        has, problem, first = self.has, self.problem(), (x < HALF) & (y < HALF)
        mesh = unit("quadrilateral", 2).with_region("first", first).with_region("others", ~first)
        options = {"t_span": (0, 0.5), "steps": 2} if self.timed else {}
        options |= {"count": 1, "near": 0.12} if "eigenvalue" in has else {}
        options |= {"scheme": wf.Characteristics(), "steps": 50} if "characteristics" in has else {}
        options |= {"remesh": wf.Remesh(1, 20)} if "remesh" in has else {}
        if "adapt" in has:
            return wf.adapt(problem, unit("triangle", 2), tol=1, backend="numpy")
        stabilisation = "supg" if "stabilised" in has else None
        solver = wf.generate(problem, mesh.cell, 3, backend="numpy", stabilisation=stabilisation)
        if "stored" in has:
            solver.write(folder / "pair.py")
            solver = wf.load(folder / "pair.py", backend="c")
        if "matrices" in has:
            return solver.matrices(mesh)
        return solver.solve(mesh, **options)


APART = {("point", "remesh"), ("point", "matrices")}
PAIRS = [*itertools.combinations(KINDS, 2), *itertools.product(KINDS, OTHERS)]


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair not in APART], ids="-".join)
def test_pair_is_right_or_refused(pair, tmp_path):
    case = Case(pair)
    if pair in REFUSED:
        with pytest.raises(wf.WeakformError, match=REFUSED[pair]):
            case.solved(tmp_path)
        return
    found, size = case.solved(tmp_path), 1
    if "eigenvalue" in pair:
        assert found.eigenvalues[0] == pytest.approx(float(EIGENVALUE), abs=1e-8)
        found = found.mode(0)
        size = found[case.fields[-1]](0, 0) / 2
    # Fifty steps of first order leave 2e-3. Without the source, the error is over one.
    allowed = 5e-3 if "characteristics" in pair else 1e-7
    places = np.random.default_rng(0).random((2, 9))
    for u, exact in zip(case.fields, case.exact):
        expected = size * sp.lambdify((x, y), exact.subs(t, 0.5))(*places)
        assert found[u](*places) == pytest.approx(expected, abs=allowed)
    if "global" in pair:
        assert found[case.total] == pytest.approx(
            size * complex(case.moment.subs(t, 0.5)), abs=1e-7
        )


def test_point_source_in_matrices_and_on_changing_meshes():
    u, _, line = setting(1)
    problem = wf.Problem(sp.Eq(u - u.diff(x, 2), 5 * sp.DiracDelta(x - 0.3)), u)
    matrices = wf.generate(problem, "interval").matrices(unit("interval", 2))
    assert matrices.load() == pytest.approx([2, 3, 0])
    u, _, line = setting(1, t)
    heated = sp.Eq(u.diff(t) - u.diff(x, 2), 5 * sp.DiracDelta(x - 0.3 - t))
    run = wf.solve(
        wf.Problem(heated, u, time=t, initial=0),
        unit("interval", 40),
        t_span=(0, 0.5),
        steps=10,
        remesh=wf.Remesh(2, 50),
    )
    assert len(run.space.mesh.cells) != 40
    assert run.integrate(u * line.dx) == pytest.approx(2.5, rel=1e-3)
