"""Medit, SU2 and Nastran: layouts that their specifications allow, and Gmsh does not write."""

import struct

import numpy as np
import pytest
from samples import ROOT
from shapes import size, sizes

import weakform as wf

GIVEN = ROOT / "tests" / "meshes"
POINTS = "0 0 1 2 0 1 2 1 0 0 1 0"


@pytest.fixture
def read(tmp_path):
    def file(name, data):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return wf.mesh.read(tmp_path / name)

    return file


def test_medit_needs_no_end():
    assert size(wf.mesh.read(GIVEN / "no_end.mesh")) == pytest.approx(1)


@pytest.mark.parametrize("version", range(5))
@pytest.mark.parametrize("blank", [" ", "\n"])
def test_medit_is_a_stream_of_words(version, blank, read):
    text = (
        f"MeshVersionFormatted {version} Dimension 2 Triangles 2 1 2 3 4 1 3 4 5 "
        f"Vertices 4 {POINTS} "
        "Edges 1 1 2 7 RequiredEdges 1 1 Corners 2 1 2 Prisms 0 Normals 1 0.5e0 -1 End"
    )
    mesh = read("a.mesh", text.replace(" ", blank))
    assert sizes(mesh) == (pytest.approx({4: 1, 5: 1}), pytest.approx({7: 2}))


def test_medit_as_freefem_writes_it(read):
    mesh = read(
        "a.mesh",
        'MeshVersionFormatted 0\n\nDimension\n2\n\nIdentifier\n"G=Edges 5;1, Date: 26/1/2 # 3"\n\n'
        f'Geometry\n"a.mesh.gmsh"\n\nVertices\n4\n{POINTS}\n\nEdges\n1\n1 2 1\n\nTriangles\n2\n'
        "1 2 3 0\n1 3 4 0\n\nSubDomainFromMesh\n1\n3 1 1 0\n\nVertexOnGeometricVertex\n1\n1 1\n\n"
        "EdgeOnGeometricEdge\n1\n1 1\n\nEnd\n",
    )
    assert sizes(mesh) == (pytest.approx({0: 2}), pytest.approx({1: 2}))


def test_medit_names_what_it_does_not_know(read):
    text = f"Dimension 2 Vertices 4 {POINTS} Triangles 1 1 2 3 0\n"
    with pytest.warns(wf.WeakformWarning, match="'trianglez' at line 2"):
        read("a.mesh", text + "Trianglez 1 1 3 4 0")
    with pytest.raises(wf.WeakformError, match="line 1.*do not make 1 cells"):
        read("a.mesh", text + "1 3 4 0")
    with pytest.raises(wf.WeakformError, match="prisms.*line 2"):
        read("a.mesh", text + "Prisms 1 1 2 3 4 1 2 0")


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("order", "<>")
def test_binary_medit(version, order, read):
    real, whole, offset = "fddd"[version - 1], "iiiq"[version - 1], "iiqq"[version - 1]
    data = struct.pack(f"{order}ii", 1, version)
    for code, layout, values in [
        (3, "i", [2]),
        (4, whole + (2 * real + whole) * 4, [4, *map(int, POINTS.split())]),
        (13, 2 * whole, [1, 1]),
        (7, 6 * whole, [1, 1, 2, 3, 4, 9]),
        (54, "", []),
    ]:
        layout = f"{order}i{offset}{layout}"
        data += struct.pack(layout, code, len(data) + struct.calcsize(layout), *values)
    assert sizes(read("a.meshb", data))[0] == pytest.approx({9: 2})


def test_su2(read):
    mesh = wf.mesh.read(GIVEN / "inlet.su2")
    assert list(mesh.boundaries) == ["inlet"] and mesh.boundaries[1].tolist() == [[3, 0]]
    text = (
        "% points first\nNZONE= 1\nIZONE= 1\nNDIME=2\nNPOIN= 5 5\n0 0\n1 0\n1 1 2\n0 1\n2 0\n"
        "NELEM= 2\n9 0 1 2 3\n5 1 4 2 1\nNMARK= 2\nMARKER_TAG= far field\nMARKER_ELEMS= 2\n3 0 1\n"
        "3 1 4\nMARKER_TAG= 40\nMARKER_ELEMS= 1\n3 3 0\nFFD_NBOX= 1\nFFD_CORNER_POINTS= 1\n0 0\n"
    )
    mesh = read("a.su2", text)
    assert size(mesh) == pytest.approx(1.5) and sizes(mesh)[1] == pytest.approx(
        {"far field": 2, 40: 1}
    )
    with pytest.raises(wf.WeakformError, match="2 zones"):
        read("a.su2", text.replace("NZONE= 1", "NZONE= 2"))
    with pytest.raises(wf.WeakformError, match="announces 2 markers, and has 1"):
        read("a.su2", text[: text.index("MARKER_TAG= 40")])


def fixed(*fields, width=8):
    return f"{fields[0]:<8}" + "".join(f"{own:>{width}}" for own in fields[1:]) + "\n"


TETRAHEDRON = "GRID,1\nGRID,2,,1.\nGRID,3,,,2.\nGRID,4,,,,3.\nCTETRA,7,5,1,2,3,4\n"


def test_nastran_fields(read):
    mesh = read(
        "a.nas",
        "SOL 101\nCEND\nTITLE = GRID, a test\nBEGIN BULK\n"
        + fixed("GRID", 1, "", "0.", "0.", "0.")
        + fixed("GRID*", 2, "", "1.-1", "0.", width=16)
        + fixed("*", "0.", width=16)
        + "grid\t3\t\t\t.2+1 $ a comment\nGRID*,4,,0.,0.,+A\n*A,3.D0\nGRID,5,,.05,-.01\n"
        + fixed("CTETRA", 7, 5, 1, 2, 3, 4, 5)
        + fixed("", "", "", "", "")
        + '$HMNAME PROP                   5"steel" 5\nPSOLID,5,1\nSET3,3,GRID,1,THRU,3\n'
        + "ENDDATA\nGRID,1,,9.\n",
    )
    assert mesh.points[:5].tolist() == [
        [0, 0, 0],
        [0.1, 0, 0],
        [0, 2, 0],
        [0, 0, 3],
        [0.05, -0.01, 0],
    ]
    # The shape function of an edge has the mean 1/3 on its faces, of which one lies in y = 0.
    assert (
        size(mesh, "region", "steel")
        == size(mesh, "region", 5)
        == pytest.approx(0.1 + 0.01 * 0.15 / 3)
    )
    assert size(mesh, "boundary", "set 3") == pytest.approx(0.1 + 0.01 * 0.1 * 2 / 3)


@pytest.mark.parametrize(
    ("cards", "point"),
    [
        ("GRID,9,1,1.,2.,3.\nCORD2R,1,,0.,0.,5.,0.,0.,6.\n,0.,1.,5.\n", (-2, 1, 8)),
        ("GRID,9,1,2.,90.,7.\nCORD2C,1,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n", (0, 2, 7)),
        ("GRID,9,1,2.,60.,90.\nCORD2S,1,,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n", (0, 3**0.5, 1)),
        (
            "GRID,9,2,0.,0.,1.\nCORD2R,2,1,0.,1.,0.,0.,1.,1.\n,1.,1.,0.\nCORD1R,1,1,4,3\n",
            (-1, 0, 1),
        ),
        ("GRID,9,,1.,0.,1.\nGRDSET,,1\nCORD2R,1,,0.,0.,5.,0.,0.,6.\n,0.,1.,5.\n", (0, 1, 6)),
    ],
)
def test_nastran_coordinate_systems(cards, point, read):
    base = "GRID,1,0\nGRID,2,0,1.\nGRID,3,0,,2.\nGRID,4,0,,,3.\nCTETRA,7,5,1,2,3,9\n"
    assert read("a.bdf", base + cards).points[3] == pytest.approx(np.array(point))


def test_nastran_includes(read, tmp_path):
    (tmp_path / "the cells.blk").write_text(TETRAHEDRON)
    assert size(
        read("a.dat", "BEGIN BULK\nINCLUDE 'the cel\n   ls.blk'\nENDDATA\n")
    ) == pytest.approx(1)
    with pytest.raises(wf.WeakformError, match="loop"):
        read("a.bdf", "INCLUDE a.bdf\n")
    with pytest.warns(wf.WeakformWarning, match="RBE2 at line 6"):
        read("a.bdf", TETRAHEDRON + "RBE2,9,1,123,2\n")


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("CIHEX1,8,5,1,2,3,4\n", "unknown kind.*CIHEX1 at line 6"),
        ("=,*1,=,*1\n", "generates.*line 6"),
        ("GRID,2,,5.\n", "point 2 is defined twice"),
        ("GRID,8,4\n", "system 4 is undefined"),
        ("GRID,8,,5.\nCTRIA3,8,5,1,3,8\n", "CTRIA3.*Shells"),
        ("GRID 8 0 1. 2. 3.\n", "neither 8 columns"),
        ("BEGIN SUPER=1\n", "superelements"),
    ],
)
def test_nastran_refusals(cards, message, read):
    with pytest.raises(wf.WeakformError, match=message):
        read("a.bdf", TETRAHEDRON + cards)


def test_nastran_continuations_are_matched_by_label(read):
    first = "GRID*,8,,0.,0.,*A\nGRID*,9,,0.,0.,*B\n"
    mesh = read("a.bdf", TETRAHEDRON.replace("3,4\n", "3,8\n") + first + "*A,6.\n*B,9.\n")
    assert size(mesh) == pytest.approx(2)
    with pytest.raises(wf.WeakformError, match="continuation '.C' at line 8"):
        read("a.bdf", TETRAHEDRON + first + "*C,6.\n")


def test_nastran_as_preprocessors_write_it(read):
    cells = "GRID,5,,,,-6.\nCTETRA_,8,,1,3,2,5\nPSOLID,8,1\nCONTACT,1,SLIDE\nSET,2,ELEM,LIST\n,8\n"
    names = '$HMMOVE        3\n$              7THRU           8\n$HMNAME COMP       3"both"\n'
    regions = sizes(read("a.fem", TETRAHEDRON + cells + names))[0]
    assert regions == pytest.approx({5: 1, 8: 2, "set 2": 2, "both": 3})


def test_a_numbered_marker_of_su2_keeps_its_number(read):
    text = (GIVEN / "inlet.su2").read_text().replace("NMARK= 1", "NMARK= 2")
    mesh = read("a.su2", text + "MARKER_TAG= 1\nMARKER_ELEMS= 1\n3 0 1\n")
    assert mesh.boundaries[1].tolist() == [[0, 1]]


def test_tetgen_of_second_order(read, tmp_path):
    """Moving the middle of the edge 0-1 out of the face y = 0 by 0.3 adds 0.3 / 3 of its area."""
    corners = np.eye(4, 3, -1)
    edges = [(2, 3), (0, 3), (0, 1), (1, 2), (1, 3), (0, 2)]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    points[6, 1] = -0.3
    rows = "".join(f"{k} {x} {y} {z}\n" for k, (x, y, z) in enumerate(points, 1))
    (tmp_path / "a.1.node").write_text(f"10 3 0 0\n{rows}")
    (tmp_path / "a.1.face").write_text("1 1\n1 1 3 4 5 6 10 12\n")
    mesh = read("a.1.ele", "1 10 1\n1 1 2 3 4 5 6 7 8 9 10 7\n# Generated by tetgen\n")
    assert sizes(mesh) == (pytest.approx({7: 1 / 6 + 0.05}), pytest.approx({12: 0.5}))


@pytest.mark.parametrize(
    "comment",
    [
        "$ANSA_NAME_COMMENT;5;PSOLID;cast iron;;NO;",
        "$ Femap with Simcenter Nastran Property 5 : cast iron",
        "$ Elements and Element Properties for region : cast iron",
        "$*  Property: cast iron",
    ],
)
def test_names_in_comments_of_nastran(comment, read):
    assert list(read("a.bdf", f"{comment}\nPSOLID  5       1\n{TETRAHEDRON}").regions) == [
        "cast iron"
    ]
