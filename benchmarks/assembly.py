"""Assembly beside the peers: repeated, for the first time, its memory and its growth."""

import importlib.util
import tracemalloc

import numpy as np
import peers
import sympy as sp
from measuring import best, grid, jittered, ms, require_equal, row, table, unstructured

import weakform as wf
from weakform.mesh.mesh import lagrange_on
from weakform.runtime.solving.solver import system_of

PEERS = {
    name: peer
    for name, module, peer in (
        ("NGSolve", "ngsolve", peers.NGSolve),
        ("scikit-fem", "skfem", peers.ScikitFem),
        ("DOLFINx", "dolfinx", peers.Dolfinx),
    )
    if importlib.util.find_spec(module)
}
TENSOR_PRODUCTS = (
    ("Laplace", "quadrilateral", 480),
    ("Black-Scholes", "quadrilateral", 480),
    ("Laplace", "hexahedron", 36),
    ("elasticity", "hexahedron", 24),
)
"""The form, the cell, and the cells along a side times the degree."""


def form_of(name, dim):
    """The form, and the degree of the rule that the peers use for it at degree 2."""
    coordinates = sp.symbols("x y z")[:dim]
    omega, (x, y) = wf.Domain(*coordinates), coordinates[:2]
    u, v, w = (sp.Function(letter)(*coordinates) for letter in "uvw")
    if name == "elasticity":
        u, v = (
            sp.Matrix([sp.Function(f"{letter}{k}")(*coordinates) for k in range(dim)])
            for letter in "uv"
        )
        du, dv = omega.grad(u), omega.grad(v)
        return wf.Form(
            (wf.inner(du + du.T, dv) + du.trace() * dv.trace()) * omega.dx, trial=u, test=v
        )
    du, dv = omega.grad(u), omega.grad(v)
    if name == "Jacobian":
        return wf.Problem((1 + u**2) * wf.inner(du, dv) * omega.dx, u, test=v)
    if name == "Black-Scholes":
        spread = sp.Matrix([[x * x, 0.3 * x * y], [0.3 * x * y, y * y]])
        integrand = wf.inner(spread * du, dv) + (x * du[0] + y * du[1] + u) * v
    else:
        integrand = wf.inner(du, dv) * (sp.exp(x * y) if name == "exp(xy)" else 1)
    return wf.Form(integrand * omega.dx, trial=u, test=v)


def ours(name, mesh, degree, backend="c"):
    """A function that assembles, and the values of the test polynomial."""
    form, space = form_of(name, mesh.dim), wf.Space(mesh, degree)
    count = mesh.dim if name == "elasticity" else 1
    values = np.concatenate([peers.probe(space.points.T, degree, k) for k in range(count)])
    if name != "Jacobian":
        return lambda: wf.assemble(form, space, backend=backend), values
    system = system_of(wf.generate(form, mesh.cell, degree), mesh, None)
    operator = system.operator("implicit")
    return lambda: system.pattern.detached(operator.jacobian(0.0, values)), values


def timed_peers(name, mesh, degree, energy):
    """By peer: the times of the first assembly and of a repeated one."""
    times = {}
    for label, kind in PEERS.items():
        if label == "DOLFINx" and (name != "Laplace" or mesh.cell == "hexahedron"):
            continue
        peer = kind(name, mesh, degree)
        first, assemble = best(lambda peer=peer: (work := peer.setup(), work())[0], 2, 1.0)
        again, matrix = best(assemble, 3, 1.0)
        require_equal(label, energy, peer.energy(matrix), 1e-7)
        times[label] = first, again
    return times


def fastest(times, column, own):
    label = min(times, key=lambda label: times[label][column])
    return f"{times[label][column] / own:.1f} ({label})"


def touched_bytes(mesh, matrix, width):
    """Points, the cells' indices, where their entries go, and the matrix."""
    per_cell = 4 * (1 + mesh.cells.shape[1] + width) + 2 * width**2
    return (
        mesh.points.nbytes + len(mesh.cells) * per_cell + matrix.data.nbytes + matrix.indices.nbytes
    )


def laplace():
    columns = (
        "Mesh",
        "Cells",
        "Repeated",
        "× fastest peer",
        "× scikit-fem",
        "NumPy × scikit-fem",
        "÷ copy",
    )
    table("Laplace matrix", *columns, "First", "× fastest peer")
    for cell, degree, count in (
        ("triangle", 1, 700),
        ("triangle", 2, 500),
        ("tetrahedron", 1, 45),
        ("tetrahedron", 2, 30),
    ):
        for build in (grid, unstructured):
            mesh, form = build(cell, count), form_of("Laplace", 2 if cell == "triangle" else 3)
            assemble, values = ours("Laplace", mesh, degree)
            again, matrix = best(assemble, 15)
            in_numpy = best(ours("Laplace", mesh, degree, "numpy")[0], 3)[0]
            fresh = [wf.Mesh(mesh.points, mesh.cells) for _ in range(3)]
            first = best(lambda f=form, m=fresh, p=degree: wf.assemble(f, wf.Space(m.pop(), p)), 3)[
                0
            ]
            width = lagrange_on(mesh, degree).size
            copy = best(np.ones(touched_bytes(mesh, matrix, width) // 8).copy, 15)[0]
            times = timed_peers("Laplace", mesh, degree, values @ matrix @ values)
            row(
                f"P{degree} {cell}, {build.__name__}",
                f"{len(mesh.cells):,}",
                ms(again),
                fastest(times, 1, again),
                *(f"{times['scikit-fem'][1] / own:.1f}" for own in (again, in_numpy)),
                f"{again / copy:.1f}",
                ms(first),
                fastest(times, 0, first),
            )


def quadrature():
    table("Other forms, at degree 2", "Form", "Mesh", "Cells", "Repeated", "× fastest peer")
    cases = [(name, "triangle", 250) for name in ("exp(xy)", "Black-Scholes", "Jacobian")]
    for name, cell, count in (
        *cases,
        ("elasticity", "tetrahedron", 15),
    ):
        for build in (grid, unstructured):
            mesh = build(cell, count)
            assemble, values = ours(name, mesh, 2)
            again, matrix = best(assemble, 10)
            times = timed_peers(name, mesh, 2, values @ matrix @ values)
            row(
                name,
                f"{cell}, {build.__name__}",
                f"{len(mesh.cells):,}",
                ms(again),
                fastest(times, 1, again),
            )


def tensor_products(cases=TENSOR_PRODUCTS):
    columns = "Form", "Elements", "Cells", "Repeated", "× NGSolve", "NumPy × NGSolve"
    table("Tensor products, on jittered grids", *columns)
    for name, cell, nodes in cases:
        for degree in (2, 3, 4):
            mesh = jittered([nodes // degree] * (2 if cell == "quadrilateral" else 3), cell=cell)
            assemble, values = ours(name, mesh, degree)
            again, matrix = best(assemble, 10)
            energy = values @ matrix @ values
            in_numpy, matrix = best(ours(name, mesh, degree, "numpy")[0], 3)
            require_equal("NumPy", energy, values @ matrix @ values)
            peer = peers.NGSolve(name, mesh, degree)
            theirs, matrix = best(peer.setup(), 4, 2.0)
            require_equal("NGSolve", energy, peer.energy(matrix), 1e-7)
            ratios = (f"{theirs / own:.1f}" for own in (again, in_numpy))
            row(name, f"Q{degree} {cell}", f"{len(mesh.cells):,}", ms(again), *ratios)


def peak(work):
    tracemalloc.start()
    result = work()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size, result


def growth():
    columns = (
        "Mesh",
        "Peak memory ÷ (matrix + mesh)",
        "÷ that of scikit-fem",
        "Ten times the cells: repeated",
    )
    table("Memory and growth of the Laplace matrix", *columns, "first", "memory")
    for cell, degree, counts in (
        ("triangle", 1, (224, 708)),
        ("triangle", 2, (224, 708)),
        ("tetrahedron", 1, (26, 56)),
        ("tetrahedron", 2, (26, 56)),
    ):
        form, found = form_of("Laplace", 2 if cell == "triangle" else 3), []
        for count in counts:

            def first(mesh, form=form, degree=degree):
                return wf.assemble(form, wf.Space(mesh, degree))

            meshes = [grid(cell, count) for _ in range(5)]
            mesh, start = meshes.pop(), best(lambda m=meshes: first(m.pop()), 4)[0]
            size, matrix = peak(lambda m=mesh: first(m))
            found.append([best(lambda m=mesh: first(m), 10)[0], start, size])
            if count == counts[0]:
                theirs = (
                    size
                    / peak(lambda m=mesh, p=degree: peers.ScikitFem("Laplace", m, p).setup()())[0]
                )
        held = sum(
            a.nbytes for a in (matrix.data, matrix.indices, matrix.indptr, mesh.points, mesh.cells)
        )
        row(
            f"P{degree} {cell}",
            f"{size / held:.1f}",
            f"{theirs:.2f}",
            *(f"{b / a:.1f}" for a, b in zip(*found)),
        )


def crossover():
    table(
        "Exact time ÷ quadrature time, by the degree of the coefficient; * marks where auto is "
        "exact",
        "Elements",
        *"01234",
    )
    for cell, degree, count in (
        ("triangle", 1, 300),
        ("triangle", 2, 200),
        ("triangle", 4, 80),
        ("tetrahedron", 1, 25),
        ("tetrahedron", 2, 16),
        ("tetrahedron", 3, 10),
    ):
        space, ratios = wf.Space(grid(cell, count), degree), []
        for power in range(5):
            plain = form_of("Laplace", space.mesh.dim)
            expression = plain.expression * (1 + sp.Symbol("x")) ** power
            form = wf.Form(expression, trial=plain.trial, test=plain.test)
            exact, by_rule = (
                best(lambda f=form, s=space, h=how: wf.assemble(f, s, integration=h), 6)[0]
                for how in ("exact", "quadrature")
            )
            chosen = repr(
                wf.generate(
                    wf.Problem(expression, plain.trial, test=plain.test),
                    cell,
                    degree,
                    backend="numpy",
                )
            )
            ratios.append(f"{exact / by_rule:.2f}" + "*" * ("Exact" in chosen))
        row(f"P{degree} {cell}", *ratios)
