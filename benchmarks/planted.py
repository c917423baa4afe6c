"""Random problems, each with a weak form that is written out here, and errors to plant in it.

Nothing is taken from the package's own derivation. A family writes each term of its weak form
through `plant`, with the words by which a report must name that term.
"""

import random

import sympy as sp

import weakform as wf

x, y, z, t = sp.symbols("x y z t")
FACTORS = (1.001, 1.001, 0.999, 1.01, 0.9, 2, -1, 0)
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
CELLS = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}


class Draw:
    """One problem. With `error` None it is sound; else the site of that number is wrong."""

    def __init__(self, seed, error=None):
        self.chance, self.error, self.sites = random.Random(seed), error, []
        self.factor = random.Random(f"factor {seed}").choice(FACTORS)
        self.choice, self.options = self.chance.choice, {}
        self.family = self.choice(FAMILIES)
        self.weak, self.strong = self.family(self)

    def swap(self, right, wrong, *words):
        self.sites.append(words)
        return wrong if self.error == len(self.sites) - 1 else right

    def plant(self, term, *words, vital=False):
        """Without a `vital` term, there would be no problem of this kind."""
        return self.swap(term, term * (self.factor or vital / 2), *words)

    def maybe(self, share=0.5):
        return self.chance.random() < share

    def number(self, low=0.5, high=3.0):
        value = round(self.chance.uniform(low, high), 2)
        return sp.Rational(str(value)) if self.maybe() else value

    def unit(self, *decades):
        return 10.0 ** self.choice(decades) if self.maybe(0.45) else 1

    def domain(self, dims, timed=False, simplex=False, units=True):
        """Coordinates, with each as a share of the length too."""
        self.dim = dim = self.choice(dims)
        self.length = length = self.unit(-6, -3, -2, 2, 3) if units else 1
        self.cell = CELLS[dim][0] if simplex else self.choice(CELLS[dim])
        self.coordinates = (x, y, z)[:dim]
        self.shares = [each / length for each in self.coordinates]
        self.arguments = (*self.coordinates, *[t] * timed)
        if dim == 1:
            self.options["mesh"] = wf.mesh.interval(0, length, 4)
        else:
            builder, counts = (wf.mesh.rectangle, [4, 4]) if dim == 2 else (wf.mesh.box, [2, 2, 2])
            self.options["mesh"] = builder(*[(0, length)] * dim, *counts, cell=self.cell)
        self.sides = [side for pair in SIDES[:dim] for side in pair]
        return wf.Domain(*self.coordinates)

    def degree(self, timed=False):
        highest = {1: 4, 2: 3 - timed, 3: 2 - timed}[self.dim]
        self.options["degree"] = self.chance.randint(1, highest)

    def scalar(self, name, test=False):
        return sp.Function(name)(*(self.coordinates if test else self.arguments))

    def vector(self, name, test=False):
        return sp.Matrix([self.scalar(f"{name}_{k + 1}", test) for k in range(self.dim)])

    def smooth(self):
        """Positive, and of size one."""
        a, b = self.choice(self.shares), self.choice(self.shares)
        return self.choice([1, 1, 1 + a, 2 + sp.sin(a + b), 1 + a * b, sp.exp(-a / 2)])

    def shuffled_sides(self):
        return self.chance.sample(self.sides, len(self.sides))


def on(side):
    return repr(side)


def scalar_conditions(draw, omega, u, v, flux, size, conductance, sides):
    """The conditions of the strong form; and the values and boundary terms of the weak one."""
    strong, weak, terms = {}, {}, 0
    for k, side in enumerate(sides):
        kind = draw.choice(["value", "flux", "robin", "radiation", "natural"]) if k else "value"
        datum, ds = size * draw.number() * draw.smooth(), omega.ds(side)
        if kind == "value":
            strong[side] = sp.Eq(u, datum)
            weak[side] = sp.Eq(u, draw.plant(datum, on(side), "the value of u"))
        elif kind == "natural":
            terms += draw.swap(0, conductance * u * v / 1000, on(side), "factor of u") * ds
        else:
            h = conductance * draw.number()
            loss = {"flux": 0, "robin": h * u, "radiation": h * u**4 / size**3 / 1e4}[kind]
            strong[side] = sp.Eq(flux.dot(omega.normal) + loss, conductance * datum)
            terms -= draw.plant(conductance * datum, on(side), "the source") * v * ds
            if kind != "flux":
                name = "factor of u is" if kind == "robin" else "factor of u**4"
                terms += draw.plant(loss, on(side), name) * v * ds
    return strong, weak, terms


def scalar(draw):
    """Diffusion with convection, reactions, time, obstacles and parameters."""
    order = draw.choice([0, 0, 0, 1, 1, 2])
    omega = draw.domain([1, 1, 2, 2, 2, 3] if order < 2 else [1, 2], order > 0)
    draw.degree(order > 0)
    u, v, dx = draw.scalar("u"), draw.scalar("v", True), omega.dx
    size, k0, length = draw.unit(-9, -4, 3, 6), draw.unit(-9, -5, 2, 8), draw.length
    rate, strong_options, weak_options = k0 / length**2, {}, {}
    k = k0 * draw.number() * draw.smooth()
    if draw.maybe(0.25):
        mu = sp.Symbol("mu")
        k, value = k * mu, float(draw.number())
        strong_options["parameters"] = {mu: value}
        weak_options["parameters"] = {mu: draw.plant(value, "default of mu", vital=True)}
    k *= draw.choice([1, 1, 1, 1 + (u / size) ** 2])
    flux = k * omega.grad(u)
    if draw.dim > 1 and draw.maybe(0.25):
        flux = k * (sp.eye(draw.dim) + sp.ones(draw.dim) / 4) * omega.grad(u)
    f = rate * size * draw.number() * draw.smooth()
    c = rate * draw.number() * draw.smooth()
    left = -omega.div(flux) + c * u
    form = draw.plant(flux.dot(omega.grad(v)), "In the equation", "u_x", vital=True) * dx
    form += draw.plant(c * u, "In the equation", "factor of u is") * v * dx
    form -= draw.plant(f, "In the equation", "the source") * v * dx
    if draw.maybe():
        along, b = draw.choice(draw.coordinates), k0 / length * draw.number(-2, -0.5)
        left += b * u.diff(along)
        words = "In the equation", f"factor of u_{along} is"
        if draw.maybe():
            form += (
                draw.plant(draw.swap(b * u.diff(along) * v, b * u * v.diff(along), *words), *words)
                * dx
            )
        else:  # By parts.
            n = omega.normal[draw.coordinates.index(along)]
            form += draw.plant(b * u * (n * v * omega.ds - v.diff(along) * dx), *words)
    if order < 2 and draw.maybe():
        s = u / size
        term, other, name = draw.choice(
            [
                (s**3, s**2 * sp.Abs(s), "u**3"),
                (s * sp.Abs(s), s**2, "u*Abs(u)"),
                (sp.sinh(s), sp.sin(s), "sinh"),
                (sp.exp(s), sp.exp(1.001 * s), "exp"),
                (sp.Max(s, 0), sp.Abs(s), "Max"),
                (sp.sqrt(s), s ** sp.Rational(1, 3), "sqrt"),
                (s * length * s.diff(x) / 4, s**2 * length * s.diff(x) / 4, "u*u_x"),
            ]
        )
        left += rate * size * term
        term = draw.plant(draw.swap(term, other, "In the equation", name), "In the equation", name)
        form += rate * size * term * v * dx
    if order:
        duration = draw.unit(-6, -3, 3, 5)
        term = rate * duration**order * draw.number() * u.diff(t, order)
        left += term
        form += (
            draw.plant(term, "In the equation", f"factor of u_{'t' * order}", vital=True) * v * dx
        )
        start = size * draw.smooth()
        strong_options |= {"time": t, "initial": start}
        weak_options |= {"time": t, "initial": draw.plant(start, "initial value of u")}
        if draw.maybe():
            draw.options["t_span"] = (0, duration)
    elif draw.dim < 3 and not left.has(sp.sqrt(u / size)) and draw.maybe(0.15):
        strong_options["lower"] = low = -size * draw.number() / 10
        weak_options["lower"] = draw.swap(draw.plant(low, "obstacle"), None, "obstacle")
    sides = draw.shuffled_sides()
    strong, weak, terms = scalar_conditions(draw, omega, u, v, flux, size, k0 / length, sides)
    overall = draw.choice([1, 1, 1, -1, 2])
    return (
        wf.Problem(overall * (form + terms), u, test=v, boundary=weak, **weak_options),
        wf.Problem(sp.Eq(left, f), u, boundary=strong, **strong_options),
    )


def elasticity(draw):
    omega = draw.domain([2, 2, 2, 3])
    draw.degree(draw.dim == 3)
    w, v, n, dx = draw.vector("w"), draw.vector("v", True), omega.normal, omega.dx
    young, load, one = draw.unit(5, 11) * draw.number(), draw.unit(3, 6), sp.eye(draw.dim)
    mu, lam = young / 2.6, young * 0.58

    def strain(e):
        return (omega.grad(e) + omega.grad(e).T) / 2

    stress = 2 * mu * strain(w) + lam * strain(w).trace() * one
    weight, pull = (sp.Matrix([load * draw.number() for _ in w]) for _ in range(2))
    weight /= draw.length
    fixed, pulled, third = draw.shuffled_sides()[:3]
    form = draw.plant(2 * mu * wf.inner(strain(w), strain(v)), "In the equation for w_1", "w_") * dx
    form += draw.plant(lam * omega.div(w) * omega.div(v), "In the equation for w_1", "w_") * dx
    form -= draw.plant(weight.dot(v), "In the equation for w_1", "the source") * dx
    form -= draw.plant(pull.dot(v), on(pulled), "the source") * omega.ds(pulled)
    weak = {fixed: sp.Eq(w, 0 * w)}
    strong = {**weak, pulled: sp.Eq(stress * n, pull)}
    if draw.maybe():
        spring = young / draw.length * draw.number()
        strong[third] = sp.Eq(stress * n + spring * w, 0 * w)
        form += draw.plant(spring * w.dot(v), on(third), "factor of w_1 is") * omega.ds(third)
    else:
        strong[third] = sp.Eq(w.dot(n), 0)
        weak |= draw.swap({third: strong[third]}, {}, on(third), "is missing")
    return (
        wf.Problem(form, w, test=v, boundary=weak),
        wf.Problem(sp.Eq(-omega.div(stress), weight), w, boundary=strong),
    )


def flow(draw):
    """Stokes or Navier-Stokes, with an outflow."""
    omega = draw.domain([2])
    draw.options["degree"] = [2, 1]
    w, v, p, q = draw.vector("w"), draw.vector("v", True), draw.scalar("p"), draw.scalar("q", True)
    mu, speed, dx = draw.unit(-5, -3, 3) * draw.number(), draw.unit(-4, -2, 1), omega.dx
    drag, words = mu / draw.length**2 * draw.number(), "In the equation for w_1"
    force = sp.Matrix([draw.number(), draw.number()]) * drag * speed
    momentum = -mu * omega.laplacian(w) + omega.grad(p) + drag * w - force
    form = draw.plant(mu * wf.inner(omega.grad(w), omega.grad(v)), words, "w_1_xx")
    form += draw.plant(-p * omega.div(v), words, "p_x", vital=True)
    form += draw.plant(drag * w.dot(v), words, "factor of w_1 is")
    form -= draw.plant(force.dot(v), words, "the source")
    form += (
        draw.choice([1, -1]) * q * (w[0].diff(x) + draw.plant(w[1].diff(y), "equation for p", "w_"))
    )
    if draw.maybe():
        rho = mu / speed / draw.length * draw.number()
        momentum += rho * omega.grad(w) * w
        carried = draw.swap(omega.grad(w), omega.grad(w).T, words, "w_2") * w
        form += draw.plant(rho * carried.dot(v), words, "w_1*w_1_x")
    inflow, walls = (
        speed * draw.shares[1] * (1 - draw.shares[1]),
        {("top", "bottom"): sp.Eq(w, 0 * w)},
    )
    given = draw.plant(inflow, on("left"), "the value of w_1")
    sides = [{"left": sp.Eq(w, sp.Matrix([each, 0])), **walls} for each in (given, inflow)]
    return (
        wf.Problem(form * dx, [w, p], test=[v, q], boundary=sides[0]),
        wf.Problem([momentum, omega.div(w)], [w, p], boundary=sides[1]),
    )


def species(draw):
    """Two that react, each in units of its own."""
    timed = draw.maybe()
    omega = draw.domain([1, 1, 2], timed)
    draw.degree(timed)
    unknowns, tests = [draw.scalar(n) for n in "ab"], [draw.scalar(n, True) for n in "pq"]
    sizes, form, equations = [draw.unit(-9, -3, 4), draw.unit(-6, 2, 7)], 0, []
    for u, v, size, other, theirs in zip(unknowns, tests, sizes, unknowns[::-1], sizes[::-1]):
        k, name = draw.length**2 * draw.number(), u.name
        words = f"In the equation for {name}"
        terms = [(draw.number() * u, f"factor of {name} is"), (-size * draw.number(), "the source")]
        terms += [(size * draw.number(0.1, 0.4) * other / theirs, f"factor of {other.name} is")]
        terms += [(u * (other / theirs) ** 2 * draw.number(0.2, 1), "**2")]
        terms += [(u.diff(t), f"{name}_t")] if timed else []
        equations.append(sum(term for term, _ in terms) - k * omega.laplacian(u))
        form += draw.plant(k * omega.grad(u).dot(omega.grad(v)), words, f"{name}_xx")
        form += sum(draw.plant(term, words, key, vital="_t" in key) for term, key in terms) * v
    options = {"boundary": {"left": [sp.Eq(u, size) for u, size in zip(unknowns, sizes)]}}
    options |= {"time": t, "initial": sizes} if timed else {}
    return (
        wf.Problem(form * omega.dx, unknowns, test=tests, **options),
        wf.Problem(equations, unknowns, **options),
    )


def helmholtz(draw):
    omega = draw.domain([1, 2, 2])
    draw.degree()
    u, v, k = draw.scalar("u"), draw.scalar("v", True), draw.number(1, 4) / draw.length
    wall, opening = draw.shuffled_sides()[:2]
    square, f = k**2 * (1 + sp.I * draw.number(0.1, 0.5)), k**2 * draw.smooth()
    form = draw.plant(omega.grad(u).dot(omega.grad(v)), "In the equation", "u_xx") * omega.dx
    form -= draw.plant(square * u, "In the equation", "factor of u is") * v * omega.dx
    form -= draw.plant(f, "In the equation", "the source") * v * omega.dx
    form -= draw.plant(sp.I * k * u, on(opening), "factor of u is") * v * omega.ds(opening)
    weak = {wall: sp.Eq(u, 1)}
    strong = {**weak, opening: sp.Eq(omega.dn(u), sp.I * k * u)}
    return (
        wf.Problem(form, u, test=v, boundary=weak),
        wf.Problem(sp.Eq(-omega.laplacian(u) - square * u, f), u, boundary=strong),
    )


def with_kinds(draw):
    """An eigenvalue, a period, a point source or a global unknown."""
    omega = draw.domain([1, 2, 2])
    draw.degree()
    u, v, dx, length = draw.scalar("u"), draw.scalar("v", True), omega.dx, draw.length
    k, c = draw.unit(-4, 3) * draw.number(), draw.number() / length**2
    form = draw.plant(k * omega.grad(u).dot(omega.grad(v)), "In the equation", "u_xx") * dx
    left, held = -k * omega.laplacian(u) + k * c * u, {"left": sp.Eq(u, 0)}
    kind = draw.choice(["eigenvalue", "period", "point", "global"])
    if kind == "eigenvalue":
        lam, rho = sp.Symbol("lam"), draw.smooth()
        form += draw.plant(k * c * u, "In the equation", "factor of u is") * v * dx
        form -= draw.plant(lam * rho * u, "In the equation", "lam", vital=True) * v * dx
        return (
            wf.Problem(form, u, test=v, boundary=held, eigenvalue=lam),
            wf.Problem(left - lam * rho * u, u, boundary=held, eigenvalue=lam),
        )
    form += draw.plant(k * c * u, "In the equation", "factor of u is") * v * dx
    form -= draw.plant(k * c, "In the equation", "the source") * v * dx
    left -= k * c
    if kind == "period":
        there, factor = u.subs(x, x + length), draw.choice([1, 1, -1])
        weak = {"left": sp.Eq(u, draw.plant(factor, "is not meant", vital=True) * there)}
        strong = {"left": sp.Eq(u, factor * there)}
        if draw.error != len(draw.sites) - 1 and draw.maybe():
            weak = {"right": sp.Eq(factor * u, u.subs(x, 0))}
        return wf.Problem(form, u, test=v, boundary=weak), wf.Problem(left, u, boundary=strong)
    if kind == "point":
        places = [length * draw.number(0.2, 0.8) for _ in draw.coordinates]
        moved = [draw.plant(places[0], "In the equation", " at (", vital=True), *places[1:]]
        moved[0] = moved[0] if 0 < moved[0] < length else 0.97 * places[0]
        spike, other = (
            k
            * length ** (draw.dim - 2)
            * sp.Mul(*map(sp.DiracDelta, sp.Matrix(draw.coordinates) - sp.Matrix(each)))
            for each in (places, moved)
        )
        form -= draw.plant(other, "In the equation", "the source at") * v * dx
        return wf.Problem(form, u, test=v, boundary=held), wf.Problem(
            left - spike, u, boundary=held
        )
    m, weight, total = sp.Symbol("m"), draw.smooth(), length**draw.dim * draw.number()
    form -= draw.plant(m, "In the equation for u", "factor of m", vital=True) * v * dx
    mean = sp.Eq(weight * u * dx, draw.plant(total, "In the equation for m"))
    return (
        wf.Problem([form, mean], [u, m], test=v, boundary=held),
        wf.Problem([left - m, sp.Eq(weight * u * dx, total)], [u, m], boundary=held),
    )


def penalised(draw):
    """Interior penalty, or values by Nitsche's method."""
    omega, broken = draw.domain([1, 2, 2]), draw.maybe(0.6)
    p, grad, n = draw.chance.randint(1, 2), omega.grad, omega.normal
    draw.options["element"] = f"DG{p}" if broken else f"P{p}"
    u, v, jump, mean = draw.scalar("u"), draw.scalar("v", True), omega.jump, omega.average
    k, (wall, other) = draw.unit(-5, 4) * draw.number(), draw.shuffled_sides()[:2]
    c, g, penalty = k / draw.length**2 * draw.number(), draw.number() * draw.smooth(), 20 * p**2 * k
    form = draw.plant(k * grad(u).dot(grad(v)), "In the equation", "u_xx") * omega.dx
    form += draw.plant(c * u, "In the equation", "factor of u is") * v * omega.dx
    form -= draw.plant(c, "In the equation", "the source") * v * omega.dx
    gap = u - draw.plant(g, on(wall), "the value of u")
    rim = -draw.plant(k * omega.dn(u) * v, on(wall), "factor of u_") - k * omega.dn(v) * gap
    form += (rim + penalty / omega.h * gap * v) * omega.ds(wall)
    form -= draw.plant(k / draw.length, on(other), "the source") * v * omega.ds(other)
    if broken:
        inner = -draw.plant(k * mean(grad(u)).dot(n) * jump(v), "inner facets", "u_")
        inner += -k * mean(grad(v)).dot(n) * jump(u) + penalty / mean(omega.h) * jump(u) * jump(v)
        form += inner * omega.dS
    strong = {wall: sp.Eq(u, g), other: sp.Eq(k * omega.dn(u), k / draw.length)}
    return (
        wf.Problem(form, u, test=v),
        wf.Problem(sp.Eq(c * u - k * omega.laplacian(u), c), u, boundary=strong),
    )


def darcy(draw):
    omega = draw.domain([2], simplex=True)
    draw.options["element"] = draw.choice([["RT1", "DG0"], ["RT2", "DG1"], ["BDM1", "DG0"]])
    w, v, p, q = draw.vector("w"), draw.vector("v", True), draw.scalar("p"), draw.scalar("q", True)
    k, size, n = draw.unit(-12, -6) * draw.number(), draw.unit(5), omega.normal
    c, g, fall = k / draw.length**2, size * draw.number() * draw.smooth(), size / draw.length
    first, second = "In the equation for w_1", "In the equation for p"
    form = draw.plant(w.dot(v) / k, first, "factor of w_1", vital=True)
    form += draw.plant(-p * omega.div(v), first, "p_x", vital=True)
    form -= draw.plant(fall * v[0], first, "the source")
    form += draw.plant(omega.div(w), second, "w_1_x", vital=True) * q
    form += (
        draw.plant(c * p, second, "factor of p is") - draw.plant(c * size, second, "source")
    ) * q
    form = form * omega.dx + draw.plant(g, "the value of p") * v.dot(n) * omega.ds
    equations = [w / k + omega.grad(p) - sp.Matrix([fall, 0]), omega.div(w) + c * p - c * size]
    return (
        wf.Problem(form, [w, p], test=[v, q]),
        wf.Problem(equations, [w, p], boundary=sp.Eq(p, g)),
    )


def maxwell(draw):
    omega = draw.domain([2, 2, 3], simplex=True)
    draw.options["element"] = "NED1" if draw.dim == 3 else draw.choice(["NED1", "NED2"])
    e, v, n = draw.vector("E"), draw.vector("v", True), omega.normal
    nu, words = draw.unit(6) * draw.number(), "In the equation for E_1"
    sigma = nu / draw.length**2 * draw.number()
    current = sp.Matrix([sigma * draw.number() for _ in e])
    form = draw.plant(nu * wf.inner(omega.curl(e), omega.curl(v)), words, "E_")
    form += draw.plant(sigma * e.dot(v), words, "factor of E_1 is", vital=True)
    form -= draw.plant(current.dot(v), words, "the source")
    wall = sp.Eq(e.cross(n), 0 * e) if draw.dim == 3 else sp.Eq(e[0] * n[1] - e[1] * n[0], 0)
    weak = draw.swap({"left": wall}, {}, on("left"), "is missing")
    strong = sp.Eq(omega.curl(nu * omega.curl(e)) + sigma * e, current)
    return (
        wf.Problem(form * omega.dx, e, test=v, boundary=weak),
        wf.Problem(strong, e, boundary={"left": wall}),
    )


def plate(draw):
    """Clamped, by the continuous interior penalty method."""
    omega = draw.domain([1, 2], simplex=True)
    draw.options["degree"] = 3
    u, v, jump, mean = draw.scalar("u"), draw.scalar("v", True), omega.jump, omega.average
    lap, dn, d = omega.laplacian, omega.dn, draw.unit(-3, 4) * draw.number()
    bed, penalty = d / draw.length**4 * 50, 80 * d
    form = draw.plant(d * lap(u) * lap(v), "In the equation", "u_xxxx", vital=True) * omega.dx
    form += draw.plant(bed * u, "In the equation", "factor of u is") * v * omega.dx
    form -= draw.plant(bed, "In the equation", "the source") * v * omega.dx
    bend, turn = (jump(omega.grad(each)).dot(omega.normal) for each in (u, v))
    inner = -draw.plant(d * mean(lap(u)) * turn, "inner facets", "u_") - d * mean(lap(v)) * bend
    form += (inner + penalty / mean(omega.h) * bend * turn) * omega.dS
    rim = -draw.plant(d * lap(u) * dn(v), "In the condition", "u_") - d * lap(v) * dn(u)
    form += (rim + penalty / omega.h * dn(u) * dn(v)) * omega.ds
    clamped = [sp.Eq(u, 0), sp.Eq(dn(u), 0)]
    return (
        wf.Problem(form, u, test=v, boundary=clamped[0]),
        wf.Problem(sp.Eq(d * lap(lap(u)) + bed * u, bed), u, boundary=clamped),
    )


FAMILIES = [*[scalar] * 8, *[elasticity, flow, species, penalised] * 2, *[with_kinds] * 3]
FAMILIES += [helmholtz, darcy, maxwell, plate]


def drawn(seed):
    """The sound problem, the one with an error, and the words that must name that."""
    sound = Draw(seed)
    error = random.Random(f"site {seed}").randrange(len(sound.sites))
    return sound, Draw(seed, error), sound.sites[error]


def is_named(report, words):
    """The first line must have the place, and a line with that place the term."""
    lines = report.differences
    return (
        bool(lines)
        and words[0] in lines[0]
        and any(all(w in line for w in words) for line in lines)
    )
