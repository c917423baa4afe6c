"""Every supported function has SymPy's value in NumPy and in C, or is refused where that is not
a real number.
"""

import numpy as np
import pytest
import sympy as sp
from samples import HALF, setting, x

import weakform as wf
from weakform.compiler.code.functions import FUNCTIONS, REWRITTEN

u, v, line = setting(1)
a, chosen = sp.symbols("a chosen")
ARGUMENTS = [-1e15, -745.5, -30.25, -2.5, -1, -0.3, -1e-200, 0, 1e-9, 0.6, 1, 2.5, 171.25, 1e15]
THIRD = sp.Rational(1, 3)


def named(names):
    return [getattr(sp, name)(a) for name in names.split()]


IN_C = [
    *named("""
        sin cos tan sec csc cot sinh cosh tanh sech csch coth asin acos atan acot asec acsc
        asinh acosh atanh acoth asech acsch exp log sqrt sinc erf erfc gamma factorial Abs sign
        Heaviside floor ceiling frac arg
    """),
    *(a**THIRD, a**-1.5, a**3, a**-4, a**71, 2**a, sp.real_root(a, 3), sp.log(a, 10)),
    *(sp.atan2(a, -1), sp.atan2(-a, -2), sp.atan2(1, a), sp.Mod(a, 0.75), sp.Mod(a, -2)),
    *(sp.Max(a, 0.5), sp.Min(a, -a, 0.5), sp.Heaviside(a, 1)),
    sp.Piecewise((1, sp.Xor(a > 0, a > 2)), (2, sp.ITE(a < 0, a < -2, a > 200)), (3, True)),
]
IN_NUMPY = [
    *named("""
        loggamma erfi erfinv erfcinv Ei Si Ci airyai airyaiprime airybi airybiprime fresnels
        fresnelc elliptic_k elliptic_e LambertW digamma trigamma
    """),
    *(
        f(order, a)
        for f in (sp.besselj, sp.bessely, sp.besseli, sp.besselk)
        for order in (1, THIRD)
    ),
    sp.beta(a, 0.4),
]
OF_COMPLEX = [
    *(
        part(f)
        for part in (sp.re, sp.im, sp.Abs, sp.arg, sp.conjugate, sp.sign)
        for f in (sp.asin(a), sp.log(a), sp.sqrt(a), sp.acosh(a))
    ),
    sp.sin(sp.re(sp.asin(a))),
    sp.Abs(sp.exp(sp.sqrt(a))),
    sp.Piecewise((1, sp.Abs(sp.sqrt(a)) < 1), (0, True)),
    sp.Piecewise((1, (sp.im(sp.asin(a)) < 0) & (a > 0)), (0, True)),
]


def sympys_value(f, at):
    """None where it is no real double."""
    f = f.replace(sp.erfcinv, lambda z: sp.erfinv(1 - z))
    try:
        value = complex(sp.N(f.subs(a, sp.Float(at, 50) if at % 1 or abs(at) > 1 else at), 30))
    except (TypeError, ValueError, OverflowError):
        return None
    return value.real if np.isfinite(value) and abs(value.imag) <= 1e-25 * abs(value) else None


def evaluated(functions, backend, arguments):
    """For each function and argument: what a kernel gives, or None if it refuses."""
    branches = [(f, sp.Eq(chosen, k)) for k, f in enumerate(functions)]
    form = wf.Form(sp.Piecewise(*branches, (0, True), evaluate=False) * line.dx)
    space = wf.Space(wf.mesh.interval(0, 1, 1))
    for k, f in enumerate(functions):
        for at in arguments:
            try:
                yield f, at, wf.assemble(form, space, {a: at, chosen: k}, backend=backend)
            except wf.WeakformError:
                yield f, at, None


def test_every_function_is_tried():
    tried = {type(node).__name__ for f in IN_C + IN_NUMPY for node in sp.preorder_traversal(f)}
    known = {name for name in {*FUNCTIONS, *REWRITTEN} if isinstance(getattr(sp, name, 0), type)}
    assert known - tried <= {"And", "Or", "Not", "ITE", "re", "im", "conjugate"}


def test_elementary_functions(backend):
    for f, at, found in evaluated(IN_C, backend, ARGUMENTS):
        if f == sp.arg(a) and at == 0:
            continue  # SymPy leaves it open, and we follow C.
        expected = sympys_value(f, at)
        assert found == (expected and pytest.approx(expected, rel=1e-12, abs=1e-300)), (f, at)


def test_special_functions():
    for f, at, found in evaluated(IN_NUMPY, "numpy", [-700.5, *ARGUMENTS[2:6], *ARGUMENTS[7:-1]]):
        expected = sympys_value(f, at)
        assert found == (expected and pytest.approx(expected, rel=1e-10, abs=1e-300)), (f, at)


def test_parts_of_complex_values_are_right_or_refused(backend):
    for f, at, found in evaluated(OF_COMPLEX, backend, [-2.5, -0.3, 0.6, 2.5]):
        inner = (own for own in sp.preorder_traversal(f) if own.func in (sp.asin, sp.acosh, sp.log))
        real_throughout = at > 0 and all(sympys_value(own, at) is not None for own in inner)
        if found is not None or real_throughout:
            assert found == pytest.approx(sympys_value(f, at), rel=1e-12, abs=1e-15), (f, at)


def test_derivative_of_an_imaginary_part_is_not_taken_for_zero():
    form = wf.Form(sp.Derivative(sp.im(sp.asin(x)), x) * line.dx)
    assert wf.assemble(form, wf.Space(wf.mesh.interval(0, HALF, 2)), backend="numpy") == 0
    with pytest.raises(wf.WeakformError, match="not finite"):
        wf.assemble(form, wf.Space(wf.mesh.interval(2, 3, 2)), backend="numpy")


@pytest.mark.parametrize(
    "f", [sp.im(sp.asin(x)), sp.loggamma(-x), sp.Ci(-x), sp.polygamma(HALF, x)]
)
def test_data_that_are_not_real_are_refused(f):
    with pytest.raises(wf.WeakformError, match="nan at|whole number"):
        wf.Space(wf.mesh.interval(2.25, 2.5, 1)).interpolate(f)
