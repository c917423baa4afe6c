"""Going on from a saved solution, and from a run that ended early."""

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, setting, t, unit, vector, x, y

import weakform as wf

u, _, omega = setting(2)
U, _, rod = setting(1, t)
w, p = vector("w", x, y, t, size=2), sp.Function("p")(x, y, t)


def flow(initial):
    equations = [w.diff(t) + omega.grad(w) * w - omega.laplacian(w) + omega.grad(p), omega.div(w)]
    lid = sp.Matrix([x * (1 - x) * y * t, 0])
    return wf.Problem(equations, [w, p], time=t, boundary=sp.Eq(w, lid), initial=initial)


def saved(solution, folder):
    solution.write(folder / "a.npz")
    return wf.load_solution(folder / "a.npz")


@pytest.mark.parametrize("given", [lambda s: s, lambda s: [s[w], None]], ids=["whole", "parts"])
def test_two_halves_make_the_whole_run(given, tmp_path):
    mesh, options = unit("triangle", 3), {"degree": [2, 1], "backend": "numpy"}
    whole = wf.solve(flow([0, None]), mesh, t_span=(0, 0.2), steps=4, **options)
    half = given(saved(whole.at(0.1), tmp_path))
    rest = wf.solve(flow(half), mesh, t_span=(0.1, 0.2), steps=2, **options)
    assert rest.values == pytest.approx(whole.values, abs=1e-10)


def test_another_mesh_and_another_order_of_the_unknowns(tmp_path):
    a, b = (sp.Function(name)(x, y, t) for name in "ab")
    first = wf.Problem([a.diff(t) - 1, b.diff(t)], [a, b], time=t, initial=[x**2, x * y])
    start = saved(wf.solve(first, scrambled("triangle", 3), degree=2, t_span=(0, 1)), tmp_path)
    second = wf.Problem([b.diff(t), a.diff(t) - 1], [b, a], time=t, initial=start)
    solution = wf.solve(second, unit("quadrilateral", 2), degree=2, t_span=(1, 2))
    assert solution[a].error(x**2 + 2) + solution[b].error(x * y) < 1e-12
    with pytest.raises(wf.WeakformError, match="components a, b, which do not match u"):
        wf.Problem(U.diff(t), U, time=t, initial=start)


def test_the_sides_of_a_crack_keep_their_values(tmp_path):
    mesh = wf.Mesh([[0], [0.5], [0.5], [1]], [[0, 1], [2, 3]], regions={"a": [0], "b": [1]})
    values = wf.Field(wf.Space(mesh), [1, 1, 5, 5])
    problem = wf.Problem(U.diff(t) - U.diff(x, 2), U, time=t, initial=saved(values, tmp_path))
    assert wf.solve(problem, mesh, t_span=(0, 1)).values == pytest.approx([1, 1, 5, 5])


def test_a_saved_guess_keeps_to_its_branch(tmp_path):
    """Bratu's problem at λ = 1 has u(1/2) = 0.14054 and 4.09147."""
    v, _, _ = setting(1)
    bratu = wf.Problem(v.diff(x, 2) + sp.exp(v), v, boundary=sp.Eq(v, 0))
    upper = wf.solve(bratu, unit("interval", 8), degree=2, guess=4 * sp.sin(sp.pi * x))
    finer = wf.solve(bratu, unit("interval", 50), degree=3, guess=saved(upper, tmp_path))
    assert finer(0.5) == pytest.approx(4.09147, abs=1e-5)


@pytest.mark.parametrize(("keep", "times"), [(None, [0, 0.1, 0.2, 0.3]), ([0.15], [0.15, 0.3])])
def test_an_interrupt_keeps_the_times(keep, times):
    def interrupt(time, _):
        if time > 0.25:
            raise KeyboardInterrupt

    problem = wf.Problem(U.diff(t) - U.diff(x, 2) - 1, U, time=t, initial=0)
    with pytest.raises(KeyboardInterrupt) as caught:
        options = {"t_span": (0, 1), "steps": 10, "keep": keep, "callback": interrupt}
        wf.solve(problem, unit("interval", 3), **options)
    partial = caught.value.solution
    assert partial.times == pytest.approx(times) and "stopped at t = 0.3" in partial.notes[0]
    assert [partial.at(time).integrate(U * rod.dx) for time in times] == pytest.approx(times)
    assert "attribute `solution`" in caught.value.__notes__[0]


def test_a_failed_step_keeps_the_times(tmp_path):
    """u = 1 / (1 - t)."""
    problem = wf.Problem(U.diff(t) - U.diff(x, 2) - U**2, U, time=t, initial=1)
    with pytest.raises(wf.ConvergenceError) as caught:
        wf.solve(problem, unit("interval", 2), t_span=(0, 2), steps=np.arange(0, 2.01, 0.25))
    assert caught.value.solution.at(0.4)(0.3) == pytest.approx(1 / 0.6, rel=1e-4)
    partial = saved(caught.value.solution, tmp_path)
    assert partial.times[-1] >= 0.75 and partial.at(0.5)(0.3) == pytest.approx(2, rel=1e-4)
