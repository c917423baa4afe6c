"""Each method beyond Lagrange's, with each other feature: a known solution, or a refusal by name.

The solutions lie in the spaces of the elements, so they come out exactly. Each feature changes the
operator or drops a condition, so one that is left out shows.
"""

import itertools

import numpy as np
import pytest
import sympy as sp
from samples import flux_and_potential, scrambled, t, tangential, x, y

import weakform as wf

METHODS = {
    "diffusion": "DG2",
    "transport": "DG2",
    "crouzeix": "CR1",
    "bubble": "P1b",
    "mixed": ["RT3", "DG2"],
    "curl": "NED3",
    "plate": "P3",
}
FEATURES = ("wave", "complex", "periodic", "global", "system", "nonlinear", "heat", "stored")
FEATURES += ("stabilised", "obstacle", "characteristics", "remesh", "adapt", "matrices")
BROKEN = tuple(method for method in METHODS if method != "bubble")
REFUSED = {
    **{(method, "stabilised"): "supg" for method in BROKEN},
    **{(method, "characteristics"): "Characteristics" for method in BROKEN},
    **{(method, "remesh"): "remesh" for method in BROKEN},
    **{(method, "adapt"): "adapt" for method in METHODS},
    **{(method, "periodic"): "periodic" for method in ("mixed", "curl")},
    ("curl", "obstacle"): "obstacle",
    ("transport", "wave"): "ill-posed",
}
omega, lam = wf.Domain(x, y), sp.Symbol("lam")
L = omega.laplacian


class Case:
    def __init__(self, method, feature):
        self.method, self.feature = method, feature
        self.timed = feature in ("wave", "heat", "characteristics", "remesh")
        arguments = (x, y, t)[: 2 + self.timed]
        self.w, self.u, _ = flux_and_potential(2, *arguments[2:])
        self.other = sp.Function("m")(*arguments) if feature == "system" else sp.Symbol("m")
        power = 1 if method in ("crouzeix", "bubble") else 2
        self.exact = 2 + (1 + int(feature == "complex") * sp.I) * x**power
        self.exact *= 1 + int(self.timed) * t + int(feature == "wave") * t**2
        self.unknown = self.w if method == "curl" else sp.Matrix([self.u])
        self.known = sp.Matrix([1, 2]) * self.exact if method == "curl" else sp.Matrix([self.exact])

    def operator(self, u):
        if self.method == "curl":
            return omega.curl(omega.curl(u))
        if self.method == "mixed":
            return sp.Matrix([omega.div(self.w)]) if u is self.unknown else -L(u)
        return {"transport": u.diff(x), "plate": L(L(u))}.get(self.method, -L(u))

    def lower_terms(self, u, other):
        feature = self.feature
        terms = {"complex": sp.I * u, "nonlinear": u * u[0] / 9, "wave": u.diff(t, 2)}
        terms |= dict.fromkeys(("global", "system"), other * sp.ones(len(u), 1))
        terms |= dict.fromkeys(("heat", "characteristics", "remesh"), u.diff(t))
        return 3 * u + terms.get(feature, 0 * u)

    def conditions(self):
        gap, sides = self.unknown - self.known, ("bottom", "top")
        if self.method == "curl":
            ends, sides = [tangential(gap, omega)] * 2, {sides: omega.curl(gap)}
        elif self.method == "plate":
            ends = [gap, omega.dn(gap)], [gap, L(gap)]
            sides = {sides: [omega.dn(gap), omega.dn(L(gap))]}
        else:
            ends, sides = [gap] * (1 + (self.method != "transport")), {}
        if self.feature == "periodic":
            sides = {"bottom": self.unknown - self.unknown.subs(y, y + 1)}
        return dict(zip(("left", "right"), ends)) | sides

    def problem(self):
        feature, u, known, options = self.feature, self.unknown, self.known, {}
        value = known[0] if feature == "system" else sp.integrate(known[0], (x, 0, 1))
        equation = self.operator(u) + self.lower_terms(u, self.other)
        equation -= self.operator(known).doit() + self.lower_terms(known, value)
        equations, unknowns, values = [equation], [u if len(u) > 1 else u[0]], [known]
        if feature == "obstacle":
            equations, options["lower"] = [equation + 900 * sp.ones(len(u), 1)], [known]
        if self.method == "mixed":
            equations.append(self.w + omega.grad(self.u))
            unknowns, values = [*unknowns, self.w], [*values, None]
        if feature in ("global", "system"):
            equations.append(sp.Eq(self.other, u[0] * (omega.dx if feature == "global" else 1)))
            unknowns.append(self.other)
        if "lower" in options:
            options["lower"] = values
        if self.timed:
            options |= {
                "time": t,
                "initial": [v if v is None else v.subs(t, 0) for v in values],
            }
        if feature == "wave":
            options["initial_rate"] = [known.diff(t).subs(t, 0), None][: len(values)]
        return wf.Problem(equations, unknowns, boundary=self.conditions(), **options)

    def solved(self, folder):
        feature, element = self.feature, METHODS[self.method]
        element = element[::-1] if self.method == "mixed" else [element]
        element += ["DG2"] * (feature == "system")
        problem, mesh = (
            self.problem(),
            scrambled("triangle", 2, jitter=0.2 * (feature != "periodic")),
        )
        options = {"t_span": (0, 0.5), "steps": 2} if self.timed else {}
        options |= {"scheme": wf.Characteristics()} if feature == "characteristics" else {}
        options |= {"remesh": wf.Remesh(1, 20)} if feature == "remesh" else {}
        if feature == "adapt":
            return wf.adapt(problem, mesh, element=element, tol=1, backend="numpy")
        given = {"backend": "numpy", "stabilisation": "supg" if feature == "stabilised" else None}
        solver = wf.generate(problem, mesh.cell, element=element, **given)
        if feature == "stored":
            solver.write(folder / "pair.py")
            solver = wf.load(folder / "pair.py", backend="c")
        if feature == "matrices":
            matrices = solver.matrices(mesh)
            matrix, right = matrices.stiffness().toarray(), matrices.load()
            matrix[matrices.fixed] = np.eye(len(matrix))[matrices.fixed]
            right[matrices.fixed] = matrices.fixed_values()
            return matrices.solution(np.linalg.solve(matrix, right))
        return solver.solve(mesh, **options)


APART = {("bubble", "characteristics"), ("bubble", "remesh"), ("mixed", "obstacle")}
PAIRS = [pair for pair in itertools.product(METHODS, FEATURES) if pair not in APART]


@pytest.mark.parametrize("pair", PAIRS, ids="-".join)
def test_pair_is_right_or_refused(pair, tmp_path):
    case = Case(*pair)
    if pair in REFUSED:
        with pytest.raises((wf.WeakformError, wf.WeakformWarning), match=REFUSED[pair]):
            case.solved(tmp_path)
        return
    found = case.solved(tmp_path)
    for u, exact in zip(case.unknown, case.known):
        assert found[u].error(exact) < 1e-8


def homogeneous(method, terms, **options):
    """The operator plus `terms(u)`, with values of zero on the left and the right."""
    case = Case(method, "")
    case.known, u = 0 * case.known, case.unknown
    equations, unknowns = [case.operator(u) + terms(u)], [u if len(u) > 1 else u[0]]
    element, boundary = METHODS[method], case.conditions()
    if method == "mixed":
        equations, unknowns = [*equations, case.w + omega.grad(case.u)], [*unknowns, case.w]
        element = element[::-1]
    if method == "plate":
        boundary["left"] = boundary["right"]
    if method == "transport":
        boundary = {"left": u - u.subs(x, 1)}
    return wf.Problem(equations, unknowns, boundary=boundary, **options), element, u


@pytest.mark.parametrize("method", METHODS)
def test_with_an_eigenvalue(method):
    problem, element, _ = homogeneous(method, lambda u: -lam * u, eigenvalue=lam)
    expected = {"plate": np.pi**4, "transport": 2j * np.pi}.get(method, np.pi**2)
    mesh = scrambled("triangle", 16 if method in ("crouzeix", "bubble") else 6, jitter=0)
    modes = wf.solve(problem, mesh, element=element, count=1, near=expected * 1.01, backend="numpy")
    assert modes.eigenvalues[0] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_with_a_point_source(method):
    """Tested with a function that the operator annuls, or turns into a constant."""
    point = 5 * sp.DiracDelta(x - 0.3) * sp.DiracDelta(y - 0.4)
    problem, element, u = homogeneous(method, lambda u: 3 * u - point * sp.ones(len(u), 1))
    mesh = scrambled("triangle", 24 if method in ("crouzeix", "bubble") else 4, jitter=0)
    test, operated = {
        "transport": (sp.S.One, 0),
        "plate": (sp.sin(sp.pi * x), sp.pi**4 * sp.sin(sp.pi * x)),
    }.get(method, (x * (1 - x), 2))
    test, operated = (sp.S.One, 0) if method == "curl" else (test, operated)
    solution = wf.solve(problem, mesh, element=element, backend="numpy")
    found = solution.integrate((operated + 3 * test) * u[0] * omega.dx)
    assert found == pytest.approx(5 * float(test.subs(x, 0.3)), rel=5e-3)
