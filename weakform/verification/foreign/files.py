"""The points and values in a file that another program wrote."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from weakform.errors import WeakformError
from weakform.files import PathLike
from weakform.mesh.files.formats.vtk.fields import Sampled, fields_in_xml
from weakform.pointwise import DEFAULT_COORDINATES
from weakform.verification.foreign.columns import read_columns
from weakform.verification.foreign.levels import Truth

_XML = (".vtu", ".vtp", ".vts", ".vtr", ".vti", ".vtm", ".pvtu", ".pvd")
_MESHIO = (".vtk", ".xdmf", ".xmf", ".msh", ".med", ".e", ".exo", ".ex2")
_BOOKKEEPING = re.compile(r"(?i)vtk|gmsh:|.*(\b|_)(ids?|rank|tags?|index|region|material)$|#?$")
_DIGITS = range(2, 14)


class Results(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    given: list[int]
    """The fields that the file holds."""
    precision: float


def read_results(path: PathLike, truth: Truth, field: Sequence[str] = ()) -> Results:
    """`field` names the file's array for each unknown, if that has another name there."""
    try:
        options = _contents(Path(path), truth)
        if not (found := _chosen(options, truth, field)):
            known = ", ".join(dict.fromkeys(repr(n) for each in options for n in each.arrays))
            names = ", ".join(field or [unknown.name for unknown in truth.fields])
            raise WeakformError(
                f"it has no array for {names}. Its arrays: {known or 'none'}. Name the right one "
                "with --field, or field=."
            )
        return _checked(*found, truth)
    except OSError as error:
        raise WeakformError(f"Cannot read {path}: {error.strerror or error}.") from error
    except WeakformError as error:
        raise WeakformError(f"Cannot read the results in {path}: {error}") from None


def _contents(path: Path, truth: Truth) -> list[Sampled]:
    """The data at points, and then those at the centres of cells."""
    data, suffix = path.read_bytes(), path.suffix.lower()
    if suffix in _XML:
        return fields_in_xml(data, path)
    if suffix in _MESHIO:
        return _with_meshio(path)
    if suffix in (".npz", ".npy"):
        return [_of_numpy(path, truth)]
    return [_of_table(*read_columns(data), truth)]


def _with_meshio(path: Path) -> list[Sampled]:
    import meshio

    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            mesh = meshio.read(path, "gmsh" if path.suffix.lower() == ".msh" else None)
    except (Exception, SystemExit) as error:
        why = f" ({error})" * (isinstance(error, Exception) and bool(str(error)))
        raise WeakformError(f"it is damaged, or meshio does not know its kind{why}.") from None
    top = max((block.dim for block in mesh.cells), default=0)
    kept = [k for k, block in enumerate(mesh.cells) if block.dim == top]
    centres = [mesh.points[mesh.cells[k].data].mean(axis=1) for k in kept]
    by_cell = {n: np.concatenate([data[k] for k in kept]) for n, data in mesh.cell_data.items()}
    by_point = Sampled(mesh.points, dict(mesh.point_data))
    return [by_point, *([Sampled(np.concatenate(centres), by_cell)] if kept else [])]


def _of_numpy(path: Path, truth: Truth) -> Sampled:
    from weakform.runtime.fields.solution import fields_of, load_solution

    with contextlib.suppress(WeakformError):
        fields = fields_of(load_solution(path))
        points = max((field.space.points for field in fields), key=len)
        return Sampled(points, {field.name: np.transpose(field(*points.T)) for field in fields})
    try:
        loaded = np.load(path, allow_pickle=False)
        arrays = dict(loaded) if isinstance(loaded, Mapping) else {}
    except Exception as error:
        raise WeakformError(f"it is damaged, or no file of NumPy ({error}).") from None
    if not arrays:
        return _of_table(None, np.atleast_2d(loaded), truth)
    if "points" in arrays:
        return Sampled(np.column_stack([arrays.pop("points")]), arrays)
    size = max(array.size for array in arrays.values())
    columns = {name: array.ravel() for name, array in arrays.items() if array.size == size}
    return _of_table(list(columns), np.column_stack(list(columns.values())), truth)


def _plain(name: str) -> str:
    """Without a unit, and with an index as ParaView and others write it."""
    name = re.sub(r"\s*(\[\D[^]]*\]|\(.*\))$", "", name.strip()) or name
    return re.sub(r"[:\[]\s*(\d)\]?$", r"_\1", name)


def _of_table(names: list[str] | None, table: np.ndarray, truth: Truth) -> Sampled:
    variables = truth.sizes.variables
    scalars = [function.name for unknown in truth.fields for function in unknown.functions]
    dim, usual = variables.dim, [x.name for x in variables.coordinates]
    heads = [_plain(name) for name in names or ()]
    spellings = (usual, DEFAULT_COORDINATES[:dim], [f"Points_{axis}" for axis in range(dim)])
    for axes in ([_position(name, heads) for name in spelling] for spelling in spellings):
        if None not in axes:
            break
    else:
        if table.ndim != 2 or table.shape[1] != dim + len(scalars):
            raise WeakformError(
                f"it has {table.shape[-1]} columns, and no header that names them. Without one, "
                f"they must be {', '.join([*usual, *scalars])}."
            )
        heads, axes = [*usual, *scalars], [*range(dim)]
    clock = _position(variables.time.name, heads) if variables.time is not None else None
    if clock is not None:
        times, end = table[:, clock].real, truth.sizes.span[1]
        last = times[np.argmin(np.abs(times - end))]
        if abs(last - end) > 1e-5 * truth.sizes.duration:
            raise WeakformError(
                f"it has no rows at the last time, {end:g}; the nearest is {last:g}."
            )
        table = table[times == last]
    flat = (k for k, name in enumerate(heads) if re.fullmatch(r"(?i)[yz]|Points_[12]", name))
    skipped = {
        *axes,
        clock,
        *(k for k in flat if heads[k] not in scalars and not np.ptp(table[:, k])),
    }
    arrays = {name: table[:, k] for k, name in enumerate(heads) if k not in skipped}
    return Sampled(table[:, [k or 0 for k in axes]].real, arrays)


def _position(name: str, names: Sequence[str]) -> int | None:
    """In any letter case, if that leaves no doubt."""
    alike = [k for k, each in enumerate(names) if each == name]
    alike = alike or [k for k, each in enumerate(names) if each.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _chosen(
    options: Sequence[Sampled], truth: Truth, field: Sequence[str]
) -> tuple[np.ndarray, dict[int, np.ndarray]] | None:
    if field and len(field) != len(truth.fields):
        names = ", ".join(unknown.name for unknown in truth.fields)
        raise WeakformError(f"--field needs one name for each of {names}.")
    for each in options:
        found = {
            k: values
            for k, unknown in enumerate(truth.fields)
            if (values := _named(each, field[k] if field else unknown.name, unknown.functions))
            is not None
        }
        if found:
            return each.points, found
    alone = [
        (each.points, {0: values})
        for each in options
        for name, array in each.arrays.items()
        if not _BOOKKEEPING.match(name) and array.dtype.kind in "fc"
        if (values := _fitted(array, len(truth.fields[0].functions))) is not None
    ]
    return alone[0] if len(alone) == len(truth.fields) == 1 and not field else None


def _named(sampled: Sampled, name: str, functions: Sequence) -> np.ndarray | None:
    names, count = list(sampled.arrays), len(functions)

    def joined(*wanted: str) -> np.ndarray | None:
        places = [_position(each, names) for each in wanted]
        if None in places:
            return None
        return _fitted(np.column_stack([sampled.arrays[names[k or 0]] for k in places]), count)

    def real(suffix: str) -> np.ndarray | None:
        ways = [[name], [function.name for function in functions]]
        ways += [
            [f"{name}{joint}{end}" for end in ends[:count]]
            for joint in ("_", "")
            for ends in ("012", "123", "xyz")
        ]
        found = (joined(*(each + suffix for each in way)) for way in ways)
        return next((values for values in found if values is not None), None)

    for suffixes in (("_real", "_imag"), ("_re", "_im")):
        first, second = map(real, suffixes)
        if first is not None and second is not None:
            return first + 1j * second
    return real("")


def _fitted(array: np.ndarray, count: int) -> np.ndarray | None:
    """As rows. VTK fills a vector up to three entries."""
    rows = np.reshape(array, (len(array), -1)).T
    return rows[:count] if len(rows) == count or (len(rows) == 3 > count > 1) else None


def _checked(points: np.ndarray, found: dict[int, np.ndarray], truth: Truth) -> Results:
    sizes, dim = truth.sizes, truth.sizes.variables.dim
    points = np.asarray(points, dtype=float)
    if not np.isfinite(points).all():
        raise WeakformError(
            f"its point {np.argmin(np.isfinite(points).all(axis=1)) + 1} is not finite."
        )
    if len(np.unique(points, axis=0)) < 2:
        raise WeakformError("it has fewer than two points.")
    if points.shape[1] < dim or np.ptp(points[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(
        points
    ):
        raise WeakformError(f"its points are not those of a domain with {dim} coordinate(s).")
    values = np.zeros((len(truth.components), len(points)), np.result_type(float, *found.values()))
    for k, rows in found.items():
        if rows.shape[1] != len(points):
            raise WeakformError(f"it has {rows.shape[1]} values for {len(points)} points.")
        values[truth.rows[k]] = rows
    coarse = _precision(points) if _precision(points) < 1e-5 and not _is_dyadic(points) else 0
    reach = np.abs(points).max() / sizes.lengths.min()
    return Results(
        points[:, :dim], values, list(found), max(_precision(values.real), coarse * reach)
    )


def _is_dyadic(points: np.ndarray) -> bool:
    """Such numbers are short because they are exact."""
    return not np.modf(points * 2**14)[0].any()


def _precision(values: np.ndarray) -> float:
    """That of the fewest digits, or of the single precision, in which they may have been saved."""
    values = values[np.isfinite(values) & (values != 0)][:2000]
    largest = np.abs(values).max(initial=1e-300)
    for digits in _DIGITS:
        if all(float(f"{value:.{digits}g}") == value for value in values.tolist()):
            last_place = 10.0 ** (np.floor(np.log10(largest)) + 1 - digits)
            return max(last_place / largest, 0 if digits < 8 else _single(values))
    return _single(values)


def _single(values: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return 1.2e-7 * np.allclose(values.astype(np.float32), values, 5e-9, 0)
