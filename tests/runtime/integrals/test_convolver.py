"""The fast convolution and the survey of a density, against SciPy's quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad

import weakform as wf
from weakform.runtime.integrals.density import Density
from weakform.runtime.integrals.legendre import analysis, basis, gauss
from weakform.runtime.integrals.wavelets import Convolver

DENSITIES = {
    "normal": (lambda z: np.exp(-((z + 0.1) ** 2) / 0.045), np.sqrt(0.045 * np.pi), [-0.1]),
    "narrow": (
        lambda z: 1e5 * np.exp(-((z + 0.3) ** 2) / 2e-10),
        np.sqrt(2 * np.pi),
        [-0.3001, -0.3, -0.2999],
    ),
    "jump": (lambda z: np.where(z > 0, np.exp(-3 * z), 2 * np.exp(4 * z)), 5 / 6, [0]),
    "box": (lambda z: np.where(abs(z - 0.1) < 0.337, 1.0, 0.0), 0.674, [-0.237, 0.437]),
    "heavy tails": (lambda z: 1 / (1 + z * z), np.pi, [0]),
    "singular": (lambda z: np.exp(-abs(z)) / np.sqrt(abs(z)), 2 * np.sqrt(np.pi), [0]),
}
MESHES = {"even": np.linspace(0, 1, 301), "graded": np.linspace(0, 1, 301) ** 4}


def surveyed(function, opaque=False):
    return Density(function, -np.inf, np.inf, "J", opaque)


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.parametrize("name", DENSITIES)
def test_mass_of_a_density(name, opaque):
    function, mass, _ = DENSITIES[name]
    assert surveyed(function, opaque).total == pytest.approx(mass, rel=1e-10)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_density_is_found_in_any_units(unit):
    density = surveyed(lambda z: np.exp(-(((z - 7 * unit) / (1e-3 * unit)) ** 2)))
    assert density.total == pytest.approx(1e-3 * unit * np.sqrt(np.pi), rel=1e-10)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("name", DENSITIES)
def test_convolution_on_cells(name, mesh):
    (function, _, places), edges = DENSITIES[name], MESHES[mesh]
    density = surveyed(function)

    def u(x):
        return np.sin(np.pi * x) ** 6

    series = u(edges[:-1, None] + np.diff(edges)[:, None] * gauss(5)[0]) @ analysis(5)
    found = Convolver(edges, 5, density.pieces, density.mass)(series.reshape(-1, 1)).reshape(-1, 5)
    for cell in range(0, 300, 37):
        x = edges[cell : cell + 2].mean()
        inner = [z for z in places if -x < z < 1 - x] or None
        options = {"points": inner, "epsabs": 1e-13, "limit": 500, "full_output": True}
        expected = quad(lambda z, x=x: u(x + z) * function(z), -x, 1 - x, **options)[0]
        assert found[cell] @ basis(np.array(0.5), 5)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("power", [1, 4])
def test_work_grows_with_the_cells_and_no_faster(power):
    density = surveyed(DENSITIES["box"][0])

    def products(cells):
        edges = np.linspace(0, 1, cells + 1) ** power
        levels = Convolver(edges, 3, density.pieces, density.mass).levels
        return sum(level.partners.size + len(level.places) for level in levels)

    assert products(32_000) < 20 * products(2_000)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda z: np.exp(-abs(z)) / abs(z), "not integrable at zero"),
        (lambda z: 1 / (1 + abs(z)), "not integrable towards -infinity"),
        (np.exp, "not integrable towards infinity"),
        (lambda z: np.exp(-z * z) / abs(z - 0.3), "not integrable near 0.3"),
        (lambda z: np.sqrt(z) * np.exp(-z * z), "no real value"),
    ],
)
def test_bad_density_is_refused(function, cause):
    with pytest.raises(wf.WeakformError, match=f"In J: .*{cause}"):
        _ = surveyed(function).total
