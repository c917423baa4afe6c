"""The compiled passes over meshes and indices, and their twins, against plain Python and SciPy."""

import itertools
from collections import Counter

import numpy as np
import pytest
from samples import scrambled
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import weakform as wf
from weakform.mesh import topology
from weakform.mesh.mesh import cell_of, lagrange_on, sweep_of, topology_of
from weakform.native import indexing, support, threads
from weakform.runtime.dofs import neighbours
from weakform.runtime.dofs.dofmap import dofmap_of, points_of
from weakform.runtime.dofs.pattern import BlockPattern

CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@pytest.fixture(params=[0, 1, 3], autouse=True)
def count_of_threads(request, monkeypatch):
    """With none, NumPy does the work."""
    assert support.available()
    monkeypatch.setattr(support, "available", lambda work=0: request.param > 0)
    monkeypatch.setenv("WEAKFORM_NUM_THREADS", str(request.param or 1))
    monkeypatch.setattr(neighbours, "_BATCH", 1)
    for module in (indexing, topology, neighbours):
        monkeypatch.setattr(module, "shares", lambda count, _: threads.shares(count, 1))


def test_passes_over_indices():
    random = np.random.default_rng(0)
    values, rows = (random.integers(90, size=shape, dtype=np.int32) for shape in (90, (50, 4)))
    flat = rows.ravel().tolist()
    assert (indexing.take(values, rows) == values[rows]).all()
    assert (indexing.least_in_rows(values, rows, 3) == values[rows[:, :3]].min(axis=1)).all()
    assert (indexing.marked_in_rows(values > 40, rows) == (values > 40)[rows].sum(axis=1)).all()
    last = {index: place for place, index in enumerate(flat)}
    assert indexing.last_places(rows, 95).tolist() == [last.get(k, -1) for k in range(95)]
    start, order = indexing.grouped(rows, 95)
    assert order.tolist() == sorted(range(200), key=flat.__getitem__)
    assert start.tolist() == [sum(index < k for index in flat) for k in range(96)]


@pytest.mark.parametrize("density", [0.003, 0.008, 0.05])
def test_connected_parts(density):
    random = np.random.default_rng(1)
    matrix = sparse.csr_array(1.0 * (random.random((200, 200)) < density))
    matrix.data[::4] = 0
    count, labels = indexing.connected(matrix)
    expected = connected_components(matrix.toarray(), directed=False)
    assert count == expected[0] == len(set(zip(labels, expected[1]))) == labels.max() + 1


@pytest.mark.parametrize("cell", CELLS)
def test_outer_facets_of_a_mesh_with_holes(cell):
    whole = scrambled(cell, 6)
    mesh = wf.Mesh(whole.points, np.delete(whole.cells, np.s_[::40], axis=0))
    facets = [
        (c, k, frozenset(vertices[list(facet)]))
        for c, vertices in enumerate(mesh.cells)
        for k, facet in enumerate(cell_of(mesh).facets)
    ]
    counts = Counter(facet for *_, facet in facets)
    expected = [(c, k) for c, k, facet in facets if counts[facet] == 1]
    assert sorted(zip(*topology_of(mesh).exterior)) == expected


@pytest.mark.parametrize("cell", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("copies", [1, 2])
def test_an_inner_cell_that_is_listed_again_is_refused(cell, copies):
    whole = scrambled(cell, 7)
    inner = np.abs(whole.points[whole.cells].mean(axis=1) - 0.5).sum(axis=1).argmin()
    mesh = wf.Mesh(whole.points, np.vstack([whole.cells, *[whole.cells[inner, ::-1]] * copies]))
    with pytest.raises(wf.WeakformError, match=f"{len(whole.cells)}.* overlap"):
        topology_of(mesh).unshared()


@pytest.mark.parametrize("cell", CELLS)
def test_nodes_lie_where_each_of_their_cells_puts_them(cell):
    mesh = scrambled(cell, 3)
    element = lagrange_on(mesh, 3)
    expected = lagrange_on(mesh, 1).tabulate(element.nodes) @ mesh.points[sweep_of(mesh).nodes]
    found = points_of(mesh, element)[dofmap_of(mesh, (element,)).dofs]
    np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize(
    ("degrees", "blocks"), [((2,), ()), ((2, 2, 1), ((0, 2), (1, 2))), ((1, 3, 1), ((0, 2),))]
)
def test_each_local_entry_has_its_place(cell, degrees, blocks):
    mesh = scrambled(cell, 3)
    dofmap = dofmap_of(mesh, tuple(lagrange_on(mesh, degree) for degree in degrees))
    pattern, pairs = BlockPattern(dofmap, blocks), set()
    for a, b in itertools.product(range(len(degrees)), repeat=2):
        if a == b or (a, b) in blocks or (b, a) in blocks:
            test, trial = dofmap.local[a], dofmap.local[b]
            wanted = np.broadcast_arrays(dofmap.dofs[:, test, None], dofmap.dofs[:, None, trial])
            places = pattern.places(slice(None), test, trial)
            assert np.array_equal([pattern.rows[places], pattern.indices[places]], wanted)
            pairs |= set(zip(*(each.ravel().tolist() for each in wanted)))
    assert list(zip(pattern.rows, pattern.indices)) == sorted(pairs)
