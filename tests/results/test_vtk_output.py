"""Our result files, as VTK itself reads them."""

from xml.etree import ElementTree

import numpy as np
import pytest
import sympy as sp
from samples import scrambled, t, unit, x, y, z
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

import weakform as wf
from weakform.elements.cells import CELLS
from weakform.mesh.mesh import lagrange_on, numbering_of

SIZES = {1: "Length", 2: "Area", 3: "Volume"}


def applied(algorithm, grid):
    algorithm.SetInputData(grid)
    algorithm.Update()
    return algorithm.GetOutput()


def opened(path):
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def written(field, folder, name="a.vtu"):
    field.write(folder / name)
    return opened(folder / name)


def integrals(grid, dim):
    """The size of the domain and the integral of u, by VTK's filter."""
    sums = applied(vtkIntegrateAttributes(), grid)
    return tuple(
        data.GetArray(name).GetValue(0)
        for data, name in ((sums.GetCellData(), SIZES[dim]), (sums.GetPointData(), "u"))
    )


def by_shape_functions(grid, dim):
    """The same by Gauss's rule on VTK's own shape functions, with the sign of each Jacobian."""
    points = vtk_to_numpy(grid.GetPoints().GetData())[:, :dim]
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(
        grid.GetNumberOfCells(), -1
    )
    cell, (line, weight) = grid.GetCell(0), np.polynomial.legendre.leggauss(6)
    places = (np.stack(np.meshgrid(*[line] * dim), -1).reshape(-1, dim) + 1) / 2
    weights = np.prod(np.meshgrid(*[weight / 2] * dim), axis=0).ravel()
    if cell.GetNumberOfEdges() in (3, 6):
        for axis in range(1, dim):
            rest = 1 - places[:, :axis].sum(axis=1)
            places[:, axis] *= rest
            weights *= rest

    def shapes(at):
        values = np.empty((len(at), cells.shape[1]))
        for row, place in zip(values, np.pad(at, ((0, 0), (0, 3 - dim)))):
            cell.EvaluateLocation(reference(0), place, [0.0] * 3, row)
        return values

    # A central difference is exact for shape functions of second degree.
    slopes = np.array([(shapes(places + e) - shapes(places - e)) / 2 for e in np.eye(dim)])
    volumes = np.linalg.det(np.einsum("aqn,cni->cqia", slopes, points[cells])) * weights
    assert (volumes > 0).all()
    values = vtk_to_numpy(grid.GetPointData().GetArray("u"))[cells] @ shapes(places).T
    return volumes.sum(), (volumes * values).sum()


def bent(cell):
    """The unit cube under x -> x (1 + x) / 2 in 1D, and y -> y + x² / 2 above, in random order."""
    base, random = scrambled(cell, 2, jitter=0), np.random.default_rng(1)
    points, cells = wf.Space(base, 2).points.copy(), numbering_of(base, lagrange_on(base, 2)).dofs
    points[:, min(1, base.dim - 1)] += points[:, 0] ** 2 / 2
    number = random.permutation(len(points))
    return wf.Mesh(points[np.argsort(number)] / (1.5 if base.dim == 1 else 1), number[cells])


def test_the_box_has_its_volume(tmp_path):
    mesh = wf.mesh.box((0, 1), (0, 1), (0, 1), 2, 2, 2)
    assert integrals(written(wf.Space(mesh).interpolate(x), tmp_path), 3) == pytest.approx((1, 0.5))


@pytest.mark.parametrize(
    ("cell", "degree"),
    [(name, p) for name, own in CELLS.items() for p in range(1, own.max_degree + 1)],
)
def test_every_cell_and_degree(cell, degree, tmp_path):
    mesh = scrambled(cell, 2, jitter=0.2 * (cell != "hexahedron"))
    linear = 1 + sum((k + 1) * own for k, own in enumerate((x, y, z)[: mesh.dim]))
    grid = written(wf.Space(mesh, degree).interpolate(linear), tmp_path)
    exact = pytest.approx((1, (1.5, 2.5, 4)[mesh.dim - 1]), rel=1e-12)
    sizes = applied(vtkCellSizeFilter(), grid).GetCellData().GetArray(SIZES[mesh.dim])
    assert (vtk_to_numpy(sizes) > 0).all() and vtk_to_numpy(sizes).sum() == pytest.approx(1)
    assert by_shape_functions(grid, mesh.dim) == exact
    assert integrals(grid, mesh.dim) == exact


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_integral_of_a_parabola(cell, degree, tmp_path):
    """Divided cells are linear between the nodes, as the trapezoidal rule is."""
    mesh = scrambled(cell, 2, jitter=0)
    grid = written(wf.Space(mesh, degree).interpolate(x**2), tmp_path)
    step = 0 if degree == 2 and mesh.dim > 1 else 1 / (2 * degree)
    excess = by_shape_functions(grid, mesh.dim)[1] - 1 / 3
    if step and cell == "tetrahedron":
        # An inner part may span two steps.
        assert step**2 / 6 <= excess <= (2 * step) ** 2 / 6
    else:
        assert excess == pytest.approx(step**2 / 6, abs=1e-13)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_curved_meshes(cell, degree, tmp_path):
    mesh = bent(cell)
    grid = written(wf.Space(mesh, degree).interpolate(x if mesh.dim == 1 else y), tmp_path)
    volume, integral = by_shape_functions(grid, mesh.dim)
    assert volume == pytest.approx(1, rel=1e-12)
    assert integrals(grid, mesh.dim)[0] == pytest.approx(1, rel=1e-12)
    if mesh.dim == 1:
        assert degree == 1 or integral == pytest.approx(1 / 2, rel=1e-12)
    elif (cell, degree) == ("tetrahedron", 3):
        assert 0 < integral - 2 / 3 <= (1 / 3) ** 2 / 12
    else:
        # y = η + ξ² / 2, interpolated between lines that lie `step` apart.
        step = {1: 1 / 2, 2: 0, 3: 1 / 6}[degree]
        assert integral == pytest.approx(1 / 2 + (1 / 3 + step**2 / 6) / 2, rel=1e-12)


def test_a_curved_disk_stays_curved_at_degree_one(tmp_path):
    """Each of 12 parabolic segments adds two thirds of its chord times its height."""
    grid = written(wf.Space(wf.mesh.disk(2, curved=True)).interpolate(1), tmp_path)
    half = np.pi / 12
    area = 12 * np.sin(half) * (np.cos(half) + 4 / 3 * (1 - np.cos(half)))
    assert by_shape_functions(grid, 2) == pytest.approx((area, area), rel=1e-12)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("curved", [False, True])
def test_points_and_cells_keep_their_order(cell, curved, tmp_path):
    given = bent(cell) if curved else scrambled(cell, 2)
    points, cells = given.points.copy(), given.cells.copy()
    mesh = wf.Mesh(points, cells)
    grid = written(wf.Space(mesh).interpolate(x), tmp_path)
    listed = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(len(cells), -1)
    assert (mesh.points == points).all() and (mesh.cells == cells).all()
    assert vtk_to_numpy(grid.GetPoints().GetData())[:, : mesh.dim] == pytest.approx(points)
    assert list(map(set, listed)) == list(map(set, cells))


def test_a_series_and_a_parallel_file(tmp_path):
    u = sp.Function("u")(x, y, z, t)
    problem = wf.Problem(u.diff(t) - wf.Domain(x, y, z).laplacian(u) - 2, u, time=t, initial=1)
    solution = wf.solve(problem, unit("tetrahedron", 1), t_span=(0, 1), steps=2, backend="numpy")
    solution.write(tmp_path / "a.pvd")
    entries = ElementTree.parse(tmp_path / "a.pvd").findall("Collection/DataSet")
    found = [
        (float(e.get("timestep")), *integrals(opened(tmp_path / e.get("file")), 3)) for e in entries
    ]
    assert np.array(found) == pytest.approx(np.array([(0, 1, 1), (0.5, 1, 2), (1, 1, 3)]))
    assert integrals(written(solution, tmp_path, "a.pvtu"), 3) == pytest.approx((1, 3))
