"""One meaning for the name of a coordinate, among a problem, its mesh and its fields.

The coordinates of a problem are the axes of the mesh in the order of its unknown's arguments. An
expression that is given to a mesh or a space knows no problem, and takes x, y and z in that order.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from weakform.elements.domains import Cells, Facets
from weakform.errors import warn
from weakform.mesh.mesh import Mesh
from weakform.mesh.parts import Name
from weakform.modules.manifest import Manifest
from weakform.pointwise import Meanings, Names

_ORDINALS = ("first", "second", "third")


def check_meanings(meanings: Meanings, names: Names, where: str, advice: str) -> None:
    """`meanings` hold `where`, and `names` are the coordinates that they are used with."""
    for axis, name in enumerate(names):
        if name and name in meanings and axis not in meanings[name]:
            warn(
                f"{where}, {name} is the {_ORDINALS[meanings[name][0]]} coordinate, but here it is "
                f"the {_ORDINALS[axis]} of ({', '.join(label or '_' for label in names)}). {advice}"
            )
            return


def check_parts(manifest: Manifest, supplied: Mapping[str, object], mesh: Mesh) -> None:
    """The parts that a problem uses must have been named in its own coordinates."""
    used = [kernel.domain for kernel in manifest.kernels]
    used += map(Facets, manifest.governed)
    used += [Cells(tuple(_regions(value))) for value in supplied.values()]
    for on_facets, parts in ((True, mesh.boundaries), (False, mesh.regions)):
        for name, meanings in parts.meanings.items():
            if any(domain.on_facets == on_facets and name in domain.parts for domain in used):
                check_meanings(
                    meanings,
                    manifest.coordinates,
                    f"In the condition that named the {parts.kind} {name!r}",
                    lambda_advice(manifest.coordinates, "condition"),
                )


def lambda_advice(names: Names, body: str) -> str:
    return f"To use this order, write sp.Lambda(({', '.join(map(str, names))}), {body})."


def _regions(value: object) -> Iterator[Name]:
    for key, item in value.items() if isinstance(value, Mapping) else ():
        yield from key if isinstance(key, tuple) else (key,)
        yield from _regions(item)
