"""Any change to a file gives a mesh, or an error that says where. Seeded, and bounded."""

import random
import re
import tracemalloc
import warnings

import meshio
import pytest
from mesh_texts import FILES, TRIANGLE
from shapes import SHAPES, saved
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import weakform as wf

ODD = [
    *(b"", b"-1", b"0", b"1", b"3", b"27", b"1e999", b"1e308", b"1e-320", b"nan", b"0.5"),
    *(b"99999999", b"9" * 18, b"9223372036854775807", b"9" * 30, b"9" * 5000),
    *(b"*", b",", b"\n", b'"', b"$", b"=", b"<", b"\0", b"\xff", "²".encode(), b"*Node", b"S6"),
]
DECK = (
    FILES["c.inp"]
    .replace(
        "*End Part",
        "*System\n0, 0, 0, 1, 0, 0\n0, 1, 0\n*Node, nset=a\n1, 0, 2\n3, 2, 2\n"
        "*Node, nset=b\n5, 0, 3\n"
        "7, 2, 3\n*Ngen, nset=a\n1, 3, 1\n*Ngen, nset=b, line=C\n5, 7, 1, 0, 1, 0, 0\n"
        "*Nfill\na, b, 1, 4\n"
        "*Element, type=CPE4\n3, 1, 2,\n6, 5\n*Elgen, elset=more\n3, 2, 1, 1\n"
        "*Nset, nset=c, elset=more\n"
        "*Surface, name=f\nmore\n*Surface, name=g, combine=union\nf\n"
        "*Surface, name=h, type=node\nb\n*End Part",
    )
    .replace("*End Instance", "1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance")
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    with SHAPES[0].meshed(SaveParametric=1) as model:
        saved(folder / "a.vtk")
        model.mesh.partition(2)
        for version, binary in ((1, 0), (2.2, 1), (4.0, 0), (4.1, 1)):
            saved(folder / f"{version}.msh", MshFileVersion=version, Binary=binary)
    reader = vtkUnstructuredGridReader()
    reader.SetFileName(str(folder / "a.vtk"))
    reader.Update()
    writers = [vtkUnstructuredGridWriter(), *(vtkXMLUnstructuredGridWriter() for _ in range(4))]
    writers[0].SetFileTypeToBinary()
    for k, writer in enumerate(writers):
        if k:
            writer.SetCompressorType(k - 1)
            writer.SetEncodeAppendedData(k == 2)
        writer.SetInputData(reader.GetOutput())
        writer.SetFileName(str(folder / (f"{k}.vtu" if k else "a.vtk")))
        writer.Write()
    meshb = meshio.Mesh([[0.0, 0], [1, 0], [0, 1]], [("triangle", [[0, 1, 2]])])
    meshb.write(folder / "a.meshb")
    texts = {name: text.encode() for name, text in {**FILES, "deck.inp": DECK}.items()}
    return texts | {path.name: path.read_bytes() for path in folder.iterdir()}


def mutated(data, chance):
    for _ in range(chance.randint(1, 2)):
        how, at = chance.random(), chance.randrange(len(data))
        if how < 0.5:
            words = list(re.finditer(rb'[^\s,="<>]+', data))
            word = chance.choice(words)
            other = chance.choice([*ODD, *(chance.choice(words)[0] for _ in range(9))])
            data = data[: word.start()] + other + data[word.end() :]
        elif how < 0.7:
            lines = data.split(b"\n")
            k = chance.randrange(len(lines))
            lines[k : k + 1] = chance.choice([[], [lines[k]] * 2, [lines[k], chance.choice(lines)]])
            data = b"\n".join(lines)
        elif how < 0.9:
            data = (
                data[:at]
                + bytes([chance.choice([0, 255, 127, chance.randrange(256)])])
                + data[at + 1 :]
            )
        else:
            data = data[:at] + chance.choice([b"", data[at + chance.randint(1, 9) :]])
        data = data if data.strip(b' \n,="<>') else b"?"
    return data


BINARY = [
    "1.msh",
    "2.2.msh",
    "4.0.msh",
    "4.1.msh",
    "a.vtk",
    "a.meshb",
    *(f"{k}.vtu" for k in (1, 2, 3, 4)),
]


@pytest.mark.parametrize("name", [*FILES, "deck.inp", *BINARY])
def test_mutations(name, samples, tmp_path, count=250, seed=""):
    chance, refused, path = random.Random(name + seed), 0, tmp_path / name
    for other, own in TRIANGLE.items():
        (tmp_path / other).write_text(own)
    path.write_bytes(samples[name])
    wf.mesh.read(path)
    for _ in range(count):
        path.write_bytes(mutated(samples[name], chance))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", wf.WeakformWarning)
                wf.mesh.read(path)
        except wf.WeakformError as error:
            assert re.search(r"(line|offset) \d", str(error))
            refused += 1
    assert count / 4 < refused < count


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("a.msh", "$Nodes\n5"),
        ("b.msh", "2 1 0 4"),
        ("b.msh", "$Entities\n0"),
        ("d.msh", "4 2"),
        ("e.mesh", "Vertices\n4"),
        ("f.su2", "NPOIN= 4"),
        ("g.vol", "points\n4"),
        ("i.vtk", "POINTS 4"),
        ("i.vtk", "CELLS 3 11"),
        ("j.vtu", 'NumberOfPoints="4'),
        ("k.xdmf", 'Dimensions="12'),
    ],
)
def test_nothing_is_allocated_on_the_word_of_a_header(name, count, tmp_path):
    path = tmp_path / name
    path.write_text(FILES[name])
    wf.mesh.read(path)
    path.write_text(FILES[name].replace(count, count + "100000000"))
    tracemalloc.start()
    try:
        with pytest.raises(wf.WeakformError, match="truncated|damaged"):
            wf.mesh.read(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("head", ["$MeshFormat", "# vtk DataFile Version 3.0\ntitle\nASCII"])
def test_many_comments_before_a_bad_header(head, tmp_path):
    """A pattern that backtracks would take 2⁶⁰ steps."""
    (tmp_path / "a.msh").write_bytes(f"{head}\n".encode() + b"# note \r\n" * 60 + b"wrong\n")
    with pytest.raises(wf.WeakformError, match=r"line \d"):
        wf.mesh.read(tmp_path / "a.msh")


def test_grids_count_together_towards_the_limit(tmp_path):
    pieces = '<Piece Extent="0 249 0 249 0 249"/>' * 2
    text = f'<VTKFile type="ImageData"><ImageData>{pieces}</ImageData></VTKFile>'
    (tmp_path / "a.vti").write_text(text)
    with pytest.raises(wf.WeakformError, match="31,250,000 points"):
        wf.mesh.read(tmp_path / "a.vti")
