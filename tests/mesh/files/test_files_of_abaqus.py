"""Decks of Abaqus and CalculiX: what each keyword does to the mesh, by their manuals."""

import numpy as np
import pytest
import sympy as sp
from samples import ROOT, x, y
from shapes import size, sizes

import weakform as wf

GIVEN = ROOT / "tests" / "meshes"
NODES = "*Node, nset=all\n1, 0, 0\n2, 1, 0\n3, 3, 0\n4, 0, 1\n5, 1, 1\n6, 3, 1\n"
CELLS = "*Element, type=CPS4, elset=plate\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
STRIP = NODES + CELLS
"""The rectangle (0, 3) x (0, 1), as two cells that meet at x = 1."""
PART = f"*Part, name=Strip\n{STRIP}*Nset, nset=end\n3, 6\n*End Part\n"
CUBE = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


@pytest.fixture
def read(tmp_path):
    def deck(text, **others):
        for name, own in {"a": text, **others}.items():
            (tmp_path / f"{name}.inp").write_text(own)
        return wf.mesh.read(tmp_path / "a.inp")

    return deck


def listing(rows, first=1):
    return "".join(", ".join(map(str, (k, *row))) + "\n" for k, row in enumerate(rows, first))


def assembly(*instances, more=""):
    placed = "".join(
        f"*Instance, name={name}, part=Strip\n{own}*End Instance\n" for name, own in instances
    )
    return f"{PART}*Assembly, name=Assembly\n{placed}{more}*End Assembly\n"


def test_sets_are_local_to_their_part():
    mesh, u = wf.mesh.read(GIVEN / "set_scope.inp"), sp.Function("u")(x, y)
    problem = wf.Problem(wf.Domain(x, y).laplacian(u) + 1, u, boundary={"Set-1": sp.Eq(u, 0)})
    assert wf.solve(problem, mesh, backend="numpy")(1, 0.5) == pytest.approx(0.5)
    assert sizes(mesh) == (
        {"Set-1": pytest.approx(1)},
        pytest.approx({"Set-1": 1, "Part-1-1.Set-1": 10}),
    )


def test_short_nodes_and_wide_ranges(read):
    assert size(wf.mesh.read(GIVEN / "short_nodes.inp")) == pytest.approx(1 / 6)
    assert sizes(wf.mesh.read(GIVEN / "wide_generate.inp"))[1] == pytest.approx({"ALL": 4})
    mesh = read("*Nset, nset=early, gen\n3, 99999999999999999, 3\n" + STRIP)
    assert mesh.boundaries["early"].tolist() == [[2, 5]]


def test_fields_as_fortran_reads_them(read):
    text = (
        "*NODE\n1\n2, 1.0D0,,\n3, , 2.5d-1\n 4 ,,, +.4+1\n*EL EMENT , TY PE = c3d4\n"
        "1, 1,\n** note\n2, 3,\n4,\n"
    )
    assert read(text).points.tolist() == [[0, 0, 0], [1, 0, 0], [0, 0.25, 0], [0, 0, 4]]


def test_several_instances(read):
    more = (
        "*Node\n1, 9, 9, 9\n*Nset, nset=reference\n1\n*Nset, nset=ends\nA.end, b.3, B.6\n"
        "*Elset, elset=first, instance=A\n1\n*Elset, elset=first, instance=B, generate\n1, 1\n"
        "*Surface, name=floor\nA.plate, S1\nB.2, S1\n"
    )
    mesh = read(assembly(("A", ""), ("B", "0, 5, 0\n1, 0, 0, 1, 0, 1, 90\n"), more=more))
    assert mesh.points[[6, 11]] == pytest.approx(np.array([[-4, -1], [-5, 2]]))
    regions, boundaries = sizes(mesh)
    assert regions == pytest.approx({"A": 3, "B": 3, "A.plate": 3, "B.plate": 3, "first": 2})
    assert boundaries == pytest.approx(
        {"A.all": 8, "B.all": 8, "A.end": 1, "B.end": 1, "ends": 2, "floor": 5}
    )
    assert "'reference' has no vertex" in repr(mesh)


def test_a_plain_name_and_its_long_form(read):
    mesh = read(assembly(("A", "")))
    assert list(mesh.regions) == ["plate"] and size(mesh, "boundary", "A.end") == pytest.approx(1)


def test_parts_without_instances(read):
    other = PART.replace("Strip", "Other").replace("*Node", "*System\n0, 4, 0\n*Node")
    both = read(other + PART)
    assert size(both, "region", "Other") == pytest.approx(3) and np.ptp(both.points[:, 1]) == 5
    one = read(other + assembly(("A", "")))
    assert np.ptp(one.points[:, 1]) == 1 and "'Other' has no instance" in repr(one)


def test_an_instance_with_a_mesh_of_its_own(read):
    text = f"*Part, name=P\n*End Part\n*Assembly\n*Instance, name=I, part=P\n2, 0, 0\n{STRIP}"
    assert read(text + "*End Instance\n*End Assembly\n").points[0].tolist() == [2, 0]


def test_touching_instances_stay_apart_and_say_so(read):
    text = assembly(("A", ""), ("B", "3, 0, 0\n"))
    assert "2 vertices lie on others" in repr(read(text))
    with pytest.warns(wf.WeakformWarning, match=r"\*tie at line 22 is not applied"):
        read(text + "*Tie, name=glue\nA.end, B.all\n")


@pytest.mark.parametrize(
    ("system", "corner"),
    [
        ("10, 20, 0", (13, 21)),
        ("10, 20, 0, 10, 25, 7", (9, 23)),
        ("10, 20, 0, 8, 20, 0\n10, 21, 0", (7, 21)),
        ("10, 20, 0\n*System", (3, 1)),
    ],
)
def test_local_systems(system, corner, read):
    assert read(f"*System\n{system}\n{STRIP}").points[5] == pytest.approx(corner)


def test_cylindrical_nodes(read):
    mesh = read("*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 2, 30\n*Element, type=CPE3\n1, 1, 2, 3\n")
    assert size(mesh) == pytest.approx(1)


def test_generated_nodes_and_elements(read):
    """A quarter of a ring, from 6 x 3 cells whose radial widths are 1, 2 and 4."""
    mesh = read(
        "*Node\n1, 1, 0\n7, 0, 1\n31, 8, 0\n37, 0, 8\n*Ngen, line=C, nset=inner\n"
        "1, 7, 1, , 0, 0, 0\n"
        "*Ngen, line=C, nset=outer\n31, 37\n*Nfill, bias=0.5\ninner, outer, 3, 10\n"
        "*Element, type=CPE4\n1, 1, 11, 12, 2\n*Elgen, elset=ring\n1, 6, 1, 1, 3, 10, 100\n"
    )
    assert np.unique(np.hypot(*mesh.points.T).round(9)).tolist() == [1, 2, 4, 8]
    assert size(mesh, "region", "ring") == pytest.approx(3 * np.sin(np.pi / 12) * 63)
    assert size(mesh, "boundary", "inner") == pytest.approx(12 * np.sin(np.pi / 24))
    rod = read("*Node\n1, 0\n9, 2\n*Ngen\n1, 9, 2\n*Element, type=T2D2\n1, 1, 3\n*Elgen\n1, 4, 2\n")
    assert sorted(rod.points[:, 0]) == [0, 0.5, 1, 1.5, 2]


def test_surfaces(read):
    mesh = read(
        STRIP + "*Nset, nset=right\n3, 6\n*Nset, nset=near, elset=PLATE\n"
        "*Surface, name=floor\nplate, S1\n*Surface, name=free\n1\n"
        "*Surface, name=by node, type=node\nright, 1.\n5\n*Surface, name=right\n1, S4\n"
        + "".join(
            f"*Surface, name={how}, combine={how}\nfloor, free\n"
            for how in ("union", "intersection", "difference")
        )
    )
    assert sizes(mesh)[1] == pytest.approx(
        {"all": 8, "near": 8, "floor": 3, "free": 3, "by node": 3, "right": 1, "nodes right": 1}
        | {"union": 5, "intersection": 1, "difference": 2}
    )
    assert mesh.boundaries["right"].tolist() == [[3, 0]]


@pytest.mark.parametrize(
    ("kind", "nodes", "planes"),
    [
        ("C3D8R", range(1, 9), ["z0", "z1", "y0", "x1", "y1", "x0"]),
        ("C3D4", (1, 2, 4, 5), ["z0", "y0", None, "x0"]),
    ],
)
def test_faces_of_solids(kind, nodes, planes, read):
    faces = "".join(f"*Surface, name={own}\n1, S{k}\n" for k, own in enumerate(planes, 1))
    mesh = read(f"*Node\n{listing(CUBE)}*Element, type={kind}\n{listing([nodes])}{faces}")
    for plane in filter(None, planes):
        assert (mesh.points[mesh.boundaries[plane], "xyz".index(plane[0])] == int(plane[1])).all()


def test_edges_of_flat_shells(read):
    mesh = read(
        STRIP.replace("CPS4", "S4R")
        + "*Surface, name=a\n2, E1\n*Surface, name=b\n2, S3\n*Surface, name=c\n2, SPOS\n"
    )
    assert mesh.boundaries["a"].tolist() == mesh.boundaries["b"].tolist() == [[1, 2]]
    assert mesh.regions["c"].tolist() == [1]


@pytest.mark.parametrize("count", [21, 23, 27])
def test_bricks_with_face_nodes(count, read):
    """Raising the centre of the top by 0.09 adds 0.09 (2/3)² to the volume."""
    parts = "01 12 23 30 45 56 67 74 04 15 26 37 06 02 46 05 16 27 34"
    points = np.array(
        CUBE + [np.mean([CUBE[int(k)] for k in own], axis=0) for own in parts.split()]
    )
    points[22, 2] += 0.09
    nodes = listing([range(1, 16)]).strip() + ",\n" + ", ".join(map(str, range(16, count + 1)))
    mesh = read(f"*Node\n{listing(points)}*Element, type=C3D27R\n{nodes}\n")
    assert size(mesh) == pytest.approx(1.04 if count > 22 else 1)


def test_orders_are_mixed(read):
    """The side that the cells share bulges by 0.3, and so takes 0.2 from the linear one."""
    more = (
        "7, .5, 0\n8, 1.3, .5\n9, .5, 1\n10, 0, .5\n*Element, type=CPS8, elset=a\n"
        "1, 1, 2, 5, 4, 7, 8, 9, 10\n"
    )
    mesh = read(NODES + more + "*Element, type=CPS4, elset=b\n2, 2, 3, 6, 5\n")
    assert sizes(mesh)[0] == pytest.approx({"a": 1.2, "b": 1.8}) and len(mesh.points) == 15


def test_includes(read, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "Cells.inp").write_bytes(
        CELLS.replace("\n", "\r\n").strip().encode("utf-16")
    )
    text = "*Node, input=b.inp\n*Include, input=c.inp\n*Amplitude, name=a, input=absent.txt\n"
    rest = '6, 3, 1\n*INCLUDE,\n  INPUT="sub\\cells.inp"\n'
    assert size(read(text, b=NODES[16:-8], c=rest), "region", "plate") == pytest.approx(3)
    with pytest.raises(wf.WeakformError, match="line 2 of b.inp has 'one'"):
        read(text, b=NODES[16:].replace("2, 1,", "2, one,"))
    with pytest.raises(wf.WeakformError, match=r"needs the file 'd.inp' \(line 11\)"):
        read(STRIP + "*Include, input=d.inp\n")


def test_includes_without_end(read):
    with pytest.raises(wf.WeakformError, match="loop.*a.inp -> b.inp -> a.inp"):
        read("*Include, input=b.inp\n", b="*Include, input=a.inp\n")
    doubling = {f"f{k}": f"*Include, input=f{k + 1}.inp\n" * 2 for k in range(40)}
    with pytest.raises(wf.WeakformError, match="more than 1000 times"):
        read("*Include, input=f0.inp\n", **doubling, f40="\n")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Nmap, nset=all, type=scale\n", r"\*nmap at line 11 changes the geometry"),
        ("*Imperfection\n", "imperfection.*changes the geometry"),
        ("*Node\n9, <width>\n", "Parameters are not supported"),
        ("*Node, system=S\n9, 1, 1, 1\n", "SYSTEM=S"),
        ("*Element, type=U7\n3, 1, 2\n", "unknown kind.*'U7'"),
        ("*Element, type=B21\n3, 1, 6\n", "B21.*Beams"),
        ("*Element, type=CPS3\n2, 1, 2, 4\n", "element 2 a second time"),
        ("*Element, type=CPS3\n3, 1, 2\n4, 1, 2, 4\n", "line 13 needs a label and 3 nodes"),
        ("*Element, type=CPS3\n3, 1, 2, 44\n", "line 11.*node 44"),
        ("*Surface, name=a\nplate, S5\n", "S5, which a CPS4 does not have"),
        ("*Nset, nset=a\nnowhere\n", "'NOWHERE', which is not defined"),
        ("*Elgen\n1, 99999, 1, 1, 99999, 1, 1\n", "At most 20,000,000"),
        ("*Instance, name=a, library=old\n", "another analysis"),
    ],
)
def test_refusals(more, message, read):
    with pytest.raises(wf.WeakformError, match=message):
        read(STRIP + more)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Element, type=SPRINGA, elset=s\n3, 1, 6\n", "1 of type SPRINGA"),
        ("*Element, type=R2D2\n3, 1, 6\n", "rigid.*1 of type R2D2"),
        ("*Surface, name=die, type=segments\nstart, 0, 0\n", "'die'.*analytical"),
        ("*Nset, nset=a\n1, 77\n", "not defined, such as 77"),
    ],
)
def test_what_is_left_out_is_named(more, message, read):
    with pytest.warns(wf.WeakformWarning, match=message):
        assert size(read(STRIP + more)) == pytest.approx(3)


def test_a_node_set_needs_the_midpoints_of_its_sides(read):
    """The set has all four corners, but only two sides."""
    more = "7, .5, 0\n8, 1, .5\n9, .5, 1\n10, 0, .5\n"
    cell = "*Element, type=CPS8\n1, 1, 2, 5, 4, 7, 8, 9, 10\n"
    mesh = read(NODES + more + cell + "*Nset, nset=ends\n1, 10, 4, 2, 8, 5\n")
    assert sorted(mesh.points[mesh.boundaries["ends"], 0].tolist()) == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    "nodes", ["1, 2, 4, 4", "4, 1, 2, 4", "1, 1, 2, 4", "1, 2, 4, 4, 7, 8, 4, 9"]
)
def test_collapsed_quadrilaterals_are_triangles(nodes, read):
    count = nodes.count(",") + 1
    cell = f"7, .5, -.3\n8, .5, .5\n9, 0, .5\n*Element, type=CPE{count}\n1, {nodes}\n"
    mesh = read(NODES + cell + "*Surface, name=rim\n1\n")
    assert (mesh.cell, len(mesh.cells), len(mesh.boundaries["rim"])) == ("triangle", 1, 3)
    assert size(mesh) == pytest.approx(0.5 if count == 4 else 0.7)


def test_one_name_for_a_set_and_surfaces(read):
    by_node = "*Surface, name=a, type=node\n3\n6\n"
    for other, expected in (
        ("*Nset, nset=a\n1, 3, 2\n", {"a": 1, "nodes a": 3}),
        ("*Surface, name=a\nplate, S1\n", {"a": 3, "nodes a": 1}),
    ):
        assert sizes(read(STRIP + by_node + other))[1] == pytest.approx({"all": 8} | expected)


def test_prisms_in_a_part_that_is_not_used(read):
    other = "*Part, name=Other\n*Element, type=C3D6\n1, 1, 2, 3, 4, 5, 6\n*End Part\n"
    assert size(read(other + assembly(("A", "")))) == pytest.approx(3)
