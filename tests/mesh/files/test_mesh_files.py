"""Reading meshes: real files, files as people save them, and damaged ones."""

import gzip
import json
import re

import meshio
import numpy as np
import pytest
import sympy as sp
from mesh_texts import ABAQUS, COMMENTS, FILES, FREEFEM, GMSH_2, GMSH_4, MEDIT, TRIANGLE
from samples import ROOT, laplace, measure, unit, x, y, z

import weakform as wf
from weakform.mesh.mesh import lagrange_on, numbering_of

SHARED = ROOT.parent / "shared" / "meshes"
MANIFEST = json.loads((SHARED / "manifest.json").read_text()) if SHARED.is_dir() else []


def read(folder, name, data):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return wf.mesh.read(folder / name)


@pytest.mark.parametrize("entry", MANIFEST, ids=lambda entry: entry["file"])
def test_real_files(entry):
    mesh = wf.mesh.read(SHARED / entry["file"])
    assert measure(mesh) == pytest.approx(entry.get("measure_curved", entry["measure"]), rel=1e-9)
    assert ("split" in repr(mesh)) == ({"triangle", "quad"} <= set(entry["cell_types"]))
    for own in (mesh, mesh.refine()):
        for part in entry["regions"]:
            for key in {part["name"], part["tag"]} - {None}:
                if part["kind"] in ("points", "nodes"):
                    piece = mesh.boundaries.piece(key)
                    assert (
                        len(np.unique(np.concatenate([rows.ravel() for rows in piece.values()])))
                        == part["count"]
                    )
                else:
                    found = measure(own, "dx" if part["kind"] == "cells" else "ds", key)
                    assert found == pytest.approx(
                        part["measure"], rel=1e-7 if mesh.curved else 1e-10
                    )
    exact = 1 + x - 2 * y + (mesh.dim - 2) * z
    solution = wf.solve(laplace(exact, mesh.dim), mesh, degree=2)
    assert solution.error(exact, "Linf") < 1e-10 * np.abs(solution.values).max()


def numbers_changed(change):
    return lambda text: re.sub(r"(?<![\w.\"])\d\.0(?![\w.])", change, text).encode()


SAVED = {
    "plain": str.encode,
    "windows": lambda text: (text + "\n \n\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "code page": lambda text: text.replace("\n", " \n").encode("cp1252"),
    "utf-16": lambda text: text.rstrip().encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "tabs": lambda text: re.sub(r"(?<=[\d,]) (?=[\d ])", "\t", text).encode(),
    "capitals": lambda text: text.upper().replace("CÔTÉ", "côté").encode(),
    "small letters": lambda text: text.lower().encode(),
    "fortran": numbers_changed(lambda match: f"{match[0][0]}0.D-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("name", FILES)
def test_files_as_people_save_them(name, tmp_path):
    text = FILES[name]
    for other, own in TRIANGLE.items():
        (tmp_path / other).write_text(own)
    commented = re.sub(r"(?<=.)\n(?=.)", f"\n{COMMENTS[name[2:]]}\n", text).encode()
    for how, data in {**{how: save(text) for how, save in SAVED.items()}, "#": commented}.items():
        mesh = read(tmp_path, name.upper(), data)
        assert mesh.points.tolist() == [[0, 0], [2, 0], [2, 1], [0, 1]], how
        assert mesh.cells.tolist() == [[0, 1, 2], [0, 2, 3]], how
        assert mesh.boundaries["côté" if "côté" in text else 1].tolist() == [[0, 1]], how


def test_overlapping_groups_and_shared_tags(tmp_path):
    for text in (GMSH_2, GMSH_4):
        mesh = read(tmp_path, "mesh.msh", text)
        assert measure(mesh, "ds", 1) == measure(mesh, "ds", 5) == measure(mesh, "ds", 1, 5) == 2
        assert measure(mesh, "dx", 1) == pytest.approx(2)
    assert read(tmp_path, "mesh.msh", GMSH_2).regions[8].tolist() == [1]


def test_abaqus_surfaces_and_placement(tmp_path):
    assert read(tmp_path, "a.inp", ABAQUS).boundaries["lid"].tolist() == [[2, 3]]
    moved = ABAQUS.replace("*End Instance", "1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance")
    assert read(tmp_path, "a.inp", moved).points[1] == pytest.approx([0, 3])


@pytest.mark.parametrize(
    ("cell", "kind", "width"), [("quadrilateral", "quad8", 8), ("hexahedron", "hexahedron20", 20)]
)
def test_serendipity_cells(cell, kind, width, tmp_path):
    base = unit(cell, 2)
    points = np.pad(wf.Space(base, 2).points, ((0, 0), (0, 3 - base.dim)))
    points[:, 1] *= 1 + points[:, 0] ** 2
    meshio.write_points_cells(
        tmp_path / "a.vtu",
        points,
        [(kind, numbering_of(base, lagrange_on(base, 2)).dofs[:, :width])],
    )
    assert measure(wf.mesh.read(tmp_path / "a.vtu"), integrand=x) == pytest.approx(3 / 4)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", GMSH_2[: GMSH_2.index("$Elements")], "truncated.*line 16"),
        ("a.msh", GMSH_2.replace("$Nodes\n5", "$Nodes\n99999999999"), "damaged"),
        ("a.msh", GMSH_2.replace("1 3 4\n$", "1 3 7\n$"), "cell 2"),
        ("a.msh", GMSH_2.replace("3 2 1 0", "3 nan 1 0"), "cell 0 is not finite"),
        ("a.msh", GMSH_2.replace("3 2 1 0", "3 2 1 1"), "not flat"),
        ("a.msh", FREEFEM.replace("4 2 1", "4000000000000 2 1"), "line 1 announces"),
        ("a.msh", FREEFEM.replace("2 1 0", "2 one 0"), "line 4"),
        ("a.inp", ABAQUS.replace("CPE3", "C3D6"), "line 9.*C3D6"),
        ("a.inp", ABAQUS.replace("10, 20, 10", "20, 10, 1"), "line 17 needs a first label"),
        ("a.inp", ABAQUS[:130], "truncated|damaged"),
        ("a.mesh", MEDIT[:60], "truncated"),
        ("a.node", "# nothing\n", "damaged"),
        (
            "a.vtk",
            "# vtk DataFile Version 3.0\nt\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 9999999999 "
            "double\n0 0 0\n",
            "damaged",
        ),
        ("a.docx", "words", "extension"),
        ("a.vtu", "", "empty"),
    ],
)
def test_damaged_files(name, text, message, tmp_path):
    with pytest.raises(wf.WeakformError, match=f"(?s){name}.*({message})"):
        read(tmp_path, name, text)


def test_point_condition_from_a_file(tmp_path):
    text = GMSH_2.replace("$Elements\n5", "$Elements\n6\n7 15 2 1 1 3")
    mesh = read(tmp_path, "a.msh", text)
    u = sp.Function("u")(x, y)
    problem = wf.Problem(wf.Domain(x, y).laplacian(u), u, boundary={"points 1": sp.Eq(u, 4)})
    assert wf.solve(problem, mesh.refine()).error(4) < 1e-12
