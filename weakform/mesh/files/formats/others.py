"""The formats that other libraries read: those of meshio, and a few of Gmsh and of VTK."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
from pathlib import Path
from warnings import catch_warnings

import numpy as np

from weakform.errors import WeakformError, optional_import
from weakform.mesh.files import plaintext
from weakform.mesh.files.contents import Contents
from weakform.mesh.files.formats import objects
from weakform.mesh.files.formats.vtk.xml import read_xml
from weakform.mesh.files.kinds import KINDS

MESHIO = {
    ".avs": "avsucd", ".cgns": "cgns", ".dat": "tecplot", ".tec": "tecplot", ".dato": "permas",
    ".post": "permas", ".f3grid": "flac3d", ".h5m": "h5m",
    ".hmf": "hmf", ".msh": "ansys", ".obj": "obj", ".off": "off", ".ply": "ply",
    ".inp": "avsucd", ".stl": "stl", ".ugrid": "ugrid", ".wkt": "wkt", ".xml": "dolfin-xml",
}  # fmt: skip
_NOT_ABOUT_CELLS = re.compile(r"Experimental|Unknown entry")
_FORTRAN_EXPONENT = re.compile(rb"(?<![\w.])([-+]?(?:\d+\.\d*|\.\d+))[dD]([-+]?\d+)(?![\w.])")


def read_with_meshio(data: bytes, path: Path) -> Contents:
    from meshio._helpers import reader_map

    name, said = MESHIO[path.suffix.lower()], io.StringIO()
    with tempfile.TemporaryDirectory(prefix="weakform-") as folder:
        copy = Path(folder, path.stem + path.suffix.lower())
        copy.write_bytes(data := _normalised_text(data))
        regions, facets = (
            path.with_stem(f"{path.stem}_{kind}_region") for kind in ("physical", "facet")
        )
        if name == "dolfin-xml" and regions.is_file():
            Path(folder, regions.name).write_bytes(_normalised_text(regions.read_bytes()))
        if name == "obj" and re.search(rb"(?m)^f .*-\d", data):
            raise WeakformError("its faces have relative indices. Save it with absolute ones.")
        if name == "tecplot" and len(zones := re.findall(rb"(?im)^[ \t]*zone\b", data)) > 1:
            raise WeakformError(f"it holds {len(zones)} zones. Save one zone to a file.")
        with contextlib.redirect_stderr(said), catch_warnings(action="ignore"):
            mesh = reader_map[name](str(copy))
    warnings = [" ".join(message.split()) for message in said.getvalue().split("Warning:")[1:]]
    for text in warnings:
        if not _NOT_ABOUT_CELLS.search(text):
            raise WeakformError(f"meshio would leave some of it out: {text}")
    if name == "flac3d":
        # Here alone meshio counts the members of a set through all blocks.
        starts = np.cumsum([0, *map(len, mesh.cells)])
        for parts in mesh.cell_sets.values():
            parts[:] = [indices - start for indices, start in zip(parts, starts)]
    contents = objects.from_meshio(mesh)
    if name == "dolfin-xml" and facets.is_file():
        contents.warnings.append(f"The tags in {facets.name} were left out. Read the Gmsh file.")
    contents.warnings += [f"meshio: {text}" for text in warnings if "Experimental" not in text]
    dim = max((KINDS[block.kind][0].dim for block in contents.blocks), default=0)
    if (
        name == "ansys"
        and re.search(rb"\(\s*(?:[23]0)?13\s*\(", data)
        and dim < contents.points.shape[1]
    ):
        raise WeakformError(
            "it is a Fluent mesh that lists faces and not cells, which is not supported. Export it "
            "in another format, such as Abaqus or Nastran."
        )
    return contents


def _normalised_text(data: bytes) -> bytes:
    if not plaintext.is_text(data):
        return data
    text = re.sub(
        rb"""(?i)(<\?xml[^>]*?) encoding=["'][^"']*["']""", rb"\1", plaintext.normalised(data)
    )
    return _FORTRAN_EXPONENT.sub(rb"\1e\2", re.sub(rb"[ \t]+\n", b"\n", text.lstrip()))


def read_with_gmsh(data: bytes, path: Path) -> Contents:
    """Gmsh gets a copy, since it runs any script that lies beside a file as its options."""
    gmsh = optional_import("gmsh", "formats", f"Reading a {path.suffix} file")
    name = f"mesh{path.suffix.lower()}"
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    with tempfile.TemporaryDirectory(prefix="weakform-") as folder:
        Path(folder, name).write_bytes(data)
        gmsh.merge(str(Path(folder, name)))
    if said := [line for line in gmsh.logger.get() if line.startswith(("Warning", "Error"))]:
        raise WeakformError(f"Gmsh would leave some of it out: {said[0]}")
    return objects.from_gmsh(gmsh.model)


def read_with_vtk(data: bytes, path: Path) -> Contents:
    purpose = f"Reading a {path.suffix} file"
    reader = optional_import("vtkmodules.vtkIOHDF", "formats", purpose).vtkHDFReader()
    writers = optional_import("vtkmodules.vtkIOXML", "formats", purpose)
    with tempfile.TemporaryDirectory(prefix="weakform-") as folder:
        copy, converted = Path(folder, "mesh.vtkhdf"), Path(folder, "mesh.xml")
        copy.write_bytes(data)
        # The file may link to others beside it, unless it was unpacked.
        reader.SetFileName(str(path if path.is_file() else copy))
        reader.Update()
        if not (dataset := reader.GetOutputDataObject(0)):
            raise WeakformError("it is damaged: VTK finds no dataset in it.")
        writer = writers.vtkXMLDataSetWriter()
        if not dataset.IsA("vtkDataSet"):
            filters = optional_import("vtkmodules.vtkFiltersCore", "formats", purpose)
            dataset = filters.vtkConvertToMultiBlockDataSet()(dataset)
            writer = writers.vtkXMLMultiBlockDataWriter()
        writer.SetInputData(dataset)
        writer.SetFileName(str(converted))
        writer.Write()
        contents = read_xml(converted.read_bytes(), converted)
    if reader.GetNumberOfSteps() > 1:
        contents.warnings.append("It is a series in time. This is the first of its meshes.")
    return contents
