"""Reading what the commands are given: a problem file, and values for parameters."""

from __future__ import annotations

import os
import sys
import traceback
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Any

import weakform as wf
from weakform.cli.source import source_text
from weakform.elements.choice import elements_asked
from weakform.errors import WeakformError
from weakform.parallel.mpi import mpi4py
from weakform.pointwise import by_name


def launched_ranks() -> Any:
    """The world communicator, if mpiexec or srun started several processes."""
    sizes = [os.environ.get(name, "1") for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")]
    if "PMIX_RANK" in os.environ:
        sizes.append(os.environ.get("SLURM_NTASKS", "1"))
    return mpi4py().COMM_WORLD if any(size != "1" for size in sizes) else None


def run_file(path: Path) -> dict[str, Any]:
    """The names that a problem file defines."""
    if not path.is_file():
        raise WeakformError(f"There is no file {path}.")
    sys.path.insert(0, str(path.resolve().parent))
    module = sys.modules["problem_file"] = ModuleType("problem_file")
    module.__file__, names, text = str(path), vars(module), source_text(path)
    try:
        exec(compile(text, str(path), "exec", dont_inherit=True), names)
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        kind = "" if isinstance(error, WeakformError) else f"{type(error).__name__}: "
        raise WeakformError(
            f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}"
        ) from None
    if not isinstance(names.get("problem"), wf.Problem):
        raise WeakformError(f"{path} must define `problem`, a weakform.Problem.")
    return {name: value for name, value in names.items() if value is not wf.mesh}


def parameters(names: dict[str, Any], settings: list[str] | None) -> dict[str, object]:
    values = by_name(names.get("parameters"))
    for setting in settings or ():
        name, _, text = setting.rpartition("=")
        try:
            values[name.strip()] = float(Fraction(text) if "/" in text else text)
        except (ValueError, ArithmeticError):
            name = ""
        if not name:
            raise WeakformError(f"--set takes NAME=NUMBER, as in --set mu=0.1, not {setting!r}.")
    return values


def degrees(names: dict[str, Any], text: str | None, element: str | None = None) -> Any:
    """Or the names of elements, which the package takes in their place. Flags come first."""
    if element is not None:
        words = [word.strip() for word in element.split(",")]
        return elements_asked(text or 1, words if len(words) > 1 else words[0])
    if text is None:
        return elements_asked(names.get("degree", 1), names.get("element"))
    if not all(word.strip().isdecimal() for word in text.split(",")):
        raise WeakformError(
            f"--degree takes a number, or one to an unknown as in 2,1; not {text!r}."
        )
    numbers = [int(word) for word in text.split(",")]
    return numbers if len(numbers) > 1 else numbers[0]


def mesh_of(names: dict[str, Any], path: Path | None) -> wf.Mesh | None:
    given = path or names.get("mesh")
    return wf.mesh.read(given) if isinstance(given, str | Path) else given


def spectrum(names: dict[str, Any], count: int | None, near: str | None) -> dict[str, object]:
    """The options of an eigenproblem. Other files may use those words for other things."""
    from weakform.symbolic.problem import model_of

    own = names if model_of(names["problem"]).eigenvalue is not None else {}
    try:
        target = own.get("near") if near is None else complex(near.replace(" ", ""))
    except ValueError:
        raise WeakformError(f"--near takes a number, as in 5 or 2+1j, not {near!r}.") from None
    options = {"count": own.get("count") if count is None else count, "near": target}
    return {name: value for name, value in options.items() if value is not None}
