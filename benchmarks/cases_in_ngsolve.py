"""The problems of `cases.py` in NGSolve. Each returns the field that is compared.

A method is a factorisation, or the preconditioner of a Krylov method that stops at 1e-8.
"""

import math

import ngsolve as ng
from ngsolve import InnerProduct, div, dx, grad, x, y, z
from scipy.sparse.linalg import LinearOperator, eigsh

DIRECT = ("sparsecholesky", "umfpack")


def _inverse(space, integrand, method, symmetric=True):
    """The assembled form, and what solves with it."""
    packed = method == "sparsecholesky"
    form = ng.BilinearForm(integrand, symmetric=symmetric, symmetric_storage=packed)
    if method in DIRECT:
        return form.Assemble(), form.mat.Inverse(space.FreeDofs(), inverse=method)
    name, _, coarse = method.partition("+")
    helper = ng.Preconditioner(form, name, **{"coarsetype": coarse} if coarse else {})
    form.Assemble()
    return form, ng.CGSolver(form.mat, helper.mat, tol=1e-8, maxiter=20_000, printrates=False)


def _linear(space, integrand, load, method, symmetric=True, solution=None):
    solution = solution or ng.GridFunction(space)
    form, inverse = _inverse(space, integrand, method, symmetric)
    right = ng.LinearForm(load).Assemble().vec
    right.data -= form.mat * solution.vec
    solution.vec.data += inverse * right
    return solution


def _interpolate(field, function, **where):
    """At the vertices, and exact for what the element holds."""
    field.Set(function, dual=True, **where)


def poisson(mesh, degree, method):
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    u, v = space.TnT()
    form = (1 + 9 * x * y) * grad(u) * grad(v) * dx(bonus_intorder=2)
    return _linear(space, form, (1 + x) * v * dx, method)


def _strain(w):
    return ng.Sym(grad(w))


def cantilever(mesh, degree, method):
    space = ng.VectorH1(mesh, order=degree, dirichlet="left")
    w, v = space.TnT()
    form = 210e9 / 1.3 * (InnerProduct(_strain(w), _strain(v)) + 0.75 * div(w) * div(v)) * dx
    return _linear(space, form, -7850 * 9.81 * v[mesh.dim - 1] * dx, method)


def helmholtz(mesh, degree, method):
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    u, v = space.TnT()
    return _linear(space, (grad(u) * grad(v) - 3000 * u * v) * dx, (1 + x * y) * v * dx, method)


def _flow(mesh, degree):
    """The space, the form of Stokes with a trace of compressibility, and the lid."""
    space = ng.VectorH1(mesh, order=degree, dirichlet=".*") * ng.H1(mesh, order=degree - 1)
    (w, p), (v, q) = space.TnT()
    form = (InnerProduct(grad(w), grad(v)) - p * div(v) - q * div(w) - 1e-9 * p * q) * dx
    *across, up = (x, y, z)[: mesh.dim]
    lid, solution = math.prod(4 * c * (1 - c) for c in across) * up, ng.GridFunction(space)
    values = ng.CF((lid, *[0] * (mesh.dim - 1)))
    _interpolate(solution.components[0], values, definedon=mesh.Boundaries(".*"))
    return space, form, solution


def stokes(mesh, degree, method):
    space, form, solution = _flow(mesh, degree)
    if method in DIRECT:
        load = ng.Parameter(0) * space.TestFunction()[1] * dx
        return _linear(space, form, load, method, solution=solution).components[0]
    # MINRES, with the method for the velocity and the diagonal of the mass for the pressure.
    velocity, pressure = space.components
    (w, v), (p, q) = velocity.TnT(), pressure.TnT()
    viscous, mass = (ng.BilinearForm(f * dx) for f in (InnerProduct(grad(w), grad(v)), p * q))
    first, second = ng.Preconditioner(viscous, method[7:]), ng.Preconditioner(mass, "local")
    viscous.Assemble(), mass.Assemble()
    coupling = ng.BilinearForm(-div(w) * q * dx).Assemble().mat
    matrix = ng.BlockMatrix([[viscous.mat, coupling.T], [coupling, None]])
    state = ng.BlockVector([part.vec for part in solution.components])
    right = state.CreateVector()
    right[:] = 0
    ng.solvers.MinRes(
        matrix,
        right,
        ng.BlockMatrix([[first.mat, None], [None, second.mat]]),
        state,
        maxsteps=5000,
        printrates=False,
        initialize=False,
        tol=1e-8,
    )
    return solution.components[0]


def _newton(form, solution, method):
    status, _ = ng.solvers.Newton(form, solution, maxerr=1e-9, inverse=method, printing=False)
    if status:
        raise SystemExit("Newton's method failed")


def cavity(mesh, degree, method):
    space, viscous, solution = _flow(mesh, degree)
    (w, _), (v, _) = space.TnT()
    form = ng.BilinearForm(space)
    form += viscous
    form += (100 * (grad(w) * w) * v).Compile() * dx(bonus_intorder=1)
    _newton(form, solution, method)
    return solution.components[0]


def cahn_hilliard(mesh, degree, method):
    space = ng.H1(mesh, order=degree) * ng.H1(mesh, order=degree)
    (c, mu), (v, q) = space.TnT()
    old, solution = ng.GridFunction(space), ng.GridFunction(space)
    waves = ng.cos(9 * ng.pi * x) * ng.cos(7 * ng.pi * y) + ng.cos(14 * ng.pi * x * y)
    _interpolate(solution.components[0], 0.63 + waves / 100)
    # With the test functions in this order the Jacobian is symmetric.
    integrand = ((c - old.components[0]) * q + 5e-6 * grad(mu) * grad(q)) + (
        (mu - 200 * c * (1 - c) * (1 - 2 * c)) * v - 0.01 * grad(c) * grad(v)
    )
    form = ng.BilinearForm(space)
    form += integrand.Compile() * dx(bonus_intorder=2 * degree)
    for _ in range(20):
        old.vec.data = solution.vec
        _newton(form, solution, method)
    return solution.components[0]


def crank_nicolson(mesh, degree, method):
    space, step = ng.H1(mesh, order=degree, dirichlet=".*"), 1e-3
    u, v = space.TnT()
    stiffness = ng.BilinearForm(grad(u) * grad(v) * dx).Assemble().mat
    _, inverse = _inverse(space, (u * v / step + grad(u) * grad(v) / 2) * dx, method)
    load, solution = ng.LinearForm((1 + x) * v * dx).Assemble().vec, ng.GridFunction(space)
    _interpolate(solution, math.prod(4 * c * (1 - c) for c in (x, y, z)[: mesh.dim]))
    right = load.CreateVector()
    for _ in range(100):
        right.data = load - stiffness * solution.vec
        solution.vec.data += inverse * right
    return solution


heat = crank_nicolson


def thermoelasticity(mesh, degree, method):
    space = ng.VectorH1(mesh, order=degree, dirichlet="left") * ng.H1(
        mesh, order=degree, dirichlet="left|right"
    )
    (w, warming), (v, q) = space.TnT()
    elastic = 1.6e11 * InnerProduct(_strain(w), _strain(v)) + 1.2e11 * div(w) * div(v)
    form = (elastic - 6.3e6 * warming * div(v) + 45 * grad(warming) * grad(q)) * dx
    solution = ng.GridFunction(space)
    solution.components[1].Set(100, definedon=mesh.Boundaries("right"))
    return _linear(space, form, 1e4 * q * dx, method, False, solution).components[0]


def modes(mesh, degree, method):
    """The eigenvalues: by NGSolve's LOBPCG, or by SciPy's ARPACK on NGSolve's factors.

    NGSolve's own Arnoldi solver needs a complex space, which doubles its memory.
    """
    space = ng.VectorH1(mesh, order=degree, dirichlet="left")
    w, v = space.TnT()
    elastic = 210e9 / 1.3 * (InnerProduct(_strain(w), _strain(v)) + 0.75 * div(w) * div(v)) * dx
    solver, _, name = method.partition("+")
    packed = {"symmetric": True, "symmetric_storage": solver == "arpack"}
    stiffness, mass = (ng.BilinearForm(f, **packed) for f in (elastic, 7850 * w * v * dx))
    helper = ng.Preconditioner(stiffness, name) if name not in DIRECT else None
    stiffness.Assemble(), mass.Assemble()
    helper = helper or stiffness.mat.Inverse(space.FreeDofs(), inverse=name)
    if solver == "arpack":
        a, m, inverse = (_operator(each) for each in (stiffness.mat, mass.mat, helper))
        return sorted(eigsh(a, 10, m, sigma=0, OPinv=inverse, tol=1e-8)[0])
    steps = 10 if name in DIRECT else 50
    found, _ = ng.solvers.LOBPCG(stiffness.mat, mass.mat, helper, 12, steps, printrates=False)
    return list(found)[:10]


def _operator(matrix):
    given, found = matrix.CreateRowVector(), matrix.CreateColVector()

    def times(array):
        given.FV().NumPy()[:] = array
        found.data = matrix * given
        return found.FV().NumPy().copy()

    return LinearOperator((len(given),) * 2, times, dtype=float)


def radiation(mesh, degree, method):
    space = ng.H1(mesh, order=degree, complex=True)
    u, v = space.TnT()
    form = (grad(u) * grad(v) - 3600 * u * v) * dx - 60j * u * v * ng.ds
    return _linear(space, form, (1 + x * y) * v * dx, method)


def _wave(mesh, degree):
    """The test and trial functions, the stiffness, the load, and the state at the start."""
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    u, v = space.TnT()
    stiffness = ng.BilinearForm(grad(u) * grad(v) * dx).Assemble().mat
    load, solution = ng.LinearForm((1 + x) * v * dx).Assemble().vec, ng.GridFunction(space)
    _interpolate(solution, math.prod(4 * c * (1 - c) for c in (x, y, z)[: mesh.dim]))
    return u, v, stiffness, load, solution


def newmark(mesh, degree, method):
    """In its cheapest form: one product and one solve to a step."""
    (u, v, stiffness, load, solution), step = _wave(mesh, degree), 1 / 200
    form = (u * v + step**2 / 4 * grad(u) * grad(v)) * dx
    return _central(solution, stiffness, load, _inverse(solution.space, form, method)[1], 200)


def leapfrog(mesh, degree, method):
    u, v, stiffness, load, solution = _wave(mesh, degree)
    lumped = dx(intrules={ng.TRIG: ng.IntegrationRule([(0, 0), (1, 0), (0, 1)], [1 / 6] * 3)})
    mass = ng.BilinearForm(u * v * lumped, diagonal=True).Assemble().mat
    return _central(solution, stiffness, load, mass.Inverse(solution.space.FreeDofs()), 1000)


def _central(solution, stiffness, load, inverse, steps):
    change, right = load.CreateVector(), load.CreateVector()
    change[:] = 0
    for k in range(steps):
        right.data = load - stiffness * solution.vec
        change.data += (1 if k else 0.5) / steps**2 * inverse * right
        solution.vec.data += change
    return solution


def interior_penalty(mesh, degree, method):
    """With "auxiliary", conjugate gradients take Jacobi's method on cells, and H1 beside it."""
    space, n = ng.L2(mesh, order=degree, dgjumps=True), ng.specialcf.normal(mesh.dim)
    (u, v), k = space.TnT(), 1 + 9 * x * y
    penalty = (mesh.dim + 1) * degree * (degree + mesh.dim - 1) / ng.specialcf.mesh_size
    ju, jv = (f - f.Other() for f in (u, v))
    mu, mv = (0.5 * n * (grad(f) + grad(f.Other())) for f in (u, v))
    form = k * grad(u) * grad(v) * dx(bonus_intorder=2)
    form += (k * (penalty * ju * jv - mu * jv - mv * ju)).Compile() * dx(skeleton=True)
    form += k * (2 * penalty * u * v - n * grad(u) * v - n * grad(v) * u) * ng.ds(skeleton=True)
    if method in DIRECT:
        return _linear(space, form, (1 + x) * v * dx, method)
    nodal, solution = ng.H1(mesh, order=degree, dirichlet=".*"), ng.GridFunction(space)
    coarse = ng.BilinearForm(k * grad(nodal.TrialFunction()) * grad(nodal.TestFunction()) * dx)
    helper = ng.Preconditioner(coarse, "h1amg" if degree == 1 else "bddc")
    coarse.Assemble()
    matrix, embedding = ng.BilinearForm(form).Assemble().mat, ng.ConvertOperator(nodal, space)
    blocks = matrix.CreateBlockSmoother([space.GetDofNrs(cell) for cell in mesh.Elements()])
    both = blocks + embedding @ helper.mat @ embedding.T
    inverse = ng.CGSolver(matrix, both, tol=1e-8, maxiter=20_000, printrates=False)
    solution.vec.data = inverse * ng.LinearForm((1 + x) * v * dx).Assemble().vec
    return solution


def mixed_poisson(mesh, degree, method):
    """A "hybrid" method breaks the flux, condenses each cell, and solves for values on facets."""
    hybrid, k = method.startswith("hybrid"), 1 + 9 * x * y
    spaces = [ng.HDiv(mesh, order=degree - 1, RT=True, discontinuous=hybrid)]
    spaces.append(ng.L2(mesh, order=degree - 1, lowest_order_wb=False))
    spaces += [ng.FacetFESpace(mesh, order=degree - 1, dirichlet=".*")] * hybrid
    space = ng.FESpace(spaces)
    (w, p, *trace), (s, q, *test) = space.TnT()
    form = (p * div(s) + q * div(w)) * dx - w * s / k * dx(bonus_intorder=2)
    if not hybrid:
        return _linear(space, form, (1 + x) * q * dx, method).components[0]
    n, solution = ng.specialcf.normal(mesh.dim), ng.GridFunction(space)
    form -= (trace[0] * s * n + test[0] * w * n) * dx(element_boundary=True)
    form, inner = ng.BilinearForm(form, condense=True, symmetric=True), method[7:]
    helper = None if inner in DIRECT else ng.Preconditioner(form, inner)
    form.Assemble()
    if helper:
        inverse = ng.CGSolver(form.mat, helper.mat, tol=1e-8, maxiter=20_000, printrates=False)
    else:
        inverse = form.mat.Inverse(space.FreeDofs(True), inverse=inner)
    right = ng.LinearForm((1 + x) * q * dx).Assemble().vec
    right.data += form.harmonic_extension_trans * right
    solution.vec.data = inverse * right
    solution.vec.data += form.harmonic_extension * solution.vec + form.inner_solve * right
    return solution.components[0]


def curl_curl(mesh, degree, method):
    space = ng.HCurl(mesh, order=degree - (degree == 1), type1=True, dirichlet=".*")
    (w, v), c = space.TnT(), (x, y, z)[: mesh.dim]
    source = ng.CF(tuple(1 + c[k - 1] * c[k] for k in range(mesh.dim)))
    form = (ng.curl(w) * ng.curl(v) + w * v) * dx
    return _linear(space, form, source * v * dx(bonus_intorder=2), method)
