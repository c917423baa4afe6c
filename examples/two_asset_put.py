"""A put on the larger of two assets, with characteristics and a mesh that follows the price."""

import sympy as sp

import weakform as wf

x, y, t, K, r, rho, sigma = sp.symbols("x y t K r rho sigma")
u = sp.Function("u")(x, y, t)

second = x**2 * u.diff(x, 2) + 2 * rho * x * y * u.diff(x, y) + y**2 * u.diff(y, 2)
problem = wf.Problem(
    u.diff(t) + sigma**2 / 2 * second + r * (x * u.diff(x) + y * u.diff(y) - u),
    u,
    time=t,
    boundary={("right", "top"): sp.Eq(u, 0)},
    initial=sp.Max(K - sp.Max(x, y), 0),
    parameters={K: 40, r: 0.05, rho: 0.3, sigma: 0.3},
)
mesh = wf.mesh.rectangle((0, 80), (0, 80), 30, 30)
t_span = (0.5, 0)
steps = 50
scheme = wf.Characteristics()

spots = [(20, 20), (30, 30), (40, 40), (35, 25)]
closed_form = [17.0175876, 6.7170589, 1.2037003, 5.2454729]


def solve(vertices=1000, steps=steps):
    remesh = wf.Remesh(every=steps // 5, vertices=vertices)
    return wf.solve(problem, mesh, t_span=t_span, steps=steps, scheme=scheme, remesh=remesh)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    solution = solve()
    for spot, value in zip(spots, closed_form):
        print(f"{spot}: {solution(*spot):.4f}, against {value:.4f}")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    solution.space.mesh.plot(left)
    solution.plot(right, levels=15)
    figure.savefig("two_asset_put.png", dpi=90)
