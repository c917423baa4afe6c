"""Modules of format 1 as manifests of format 2. Nothing else in the package knows format 1.

Its C kernels take the same `struct job`, and its formulas the same `at`, so both run as they are.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

from weakform.elements.cells import Cell, named
from weakform.modules.blocks import CellBlock
from weakform.modules.manifest import Local

Plain = dict[str, Any]

_OPTIONAL = (
    "DATA",
    "RESPONSES",
    "JUMPS_WITH_STATE",
    "CONTINUOUS",
    "AMBIGUOUS",
    "POSITIVE",
    "DIVISORS",
)


def upgraded(names: Plain) -> Plain:
    """The MANIFEST that the names of a module of format 1 stand for."""
    cell, components = named(names["CELL"]), names["COMPONENTS"]
    kernels = [_kernel(kernel, cell) for kernel in names["KERNELS"]]
    manifest: Plain = {
        "cell": cell.name,
        "coordinates": names["COORDINATES"],
        "curved": names["CURVED"],
        "stabilised": names["STABILISED"],
        "time": names["TIME"],
        "order_in_time": int(names["TIME"] is not None),
        "parameters": names["PARAMETERS"],
        "coefficients": {
            name: {**record, "default": _default(record["default"])}
            for name, record in names["COEFFICIENTS"].items()
        },
        "unknowns": [
            {"name": u["name"], "components": u["components"] if u["vector"] else []}
            for u in names["UNKNOWNS"]
        ],
        "components": [_component(component, kernels) for component in components],
        "described": all("couplings" in component for component in components),
        "conditions": names["CONDITIONS"],
        "kernels": kernels,
        # It does not tell which blocks its kernels write.
        "blocks": list(itertools.permutations(range(len(components)), 2)),
        "tables": names["TABLES"],
        **{name.lower(): names[name] for name in _OPTIONAL if name in names},
    }
    if "data" not in manifest:
        manifest["data"] = _listed_data(manifest)
    return manifest


def _about(function: Callable[..., object]) -> list[str]:
    """Format 1 keeps its texts in docstrings: the paragraphs of one."""
    return [" ".join(part.split()) for part in (function.__doc__ or "").split("\n\n")]


def _default(stored: Plain | float | None) -> Plain | None:
    if not isinstance(stored, dict):
        return None if stored is None else {"number": stored}
    if "regions" in stored:
        return {"regions": {tuple(parts): _default(item) for parts, item in stored["regions"]}}
    return stored


def _component(stored: Plain, kernels: list[Plain]) -> Plain:
    """What the first release did not state is taken to be as bad as the kernels allow."""
    matrices = [kernel for kernel in kernels if kernel["rank"] == 2]
    leading = ["time"] * any(m["varies"] or m["factor"] for m in matrices)
    leading += ["unknown"] * any(m["holds_unknown"] for m in matrices)
    component = {"leading": leading, "uniform": False, "reacts": True, **stored}
    component["element"] = f"P{component.pop('degree')}"
    return component


def _kernel(stored: Plain, cell: Cell) -> Plain:
    kernel = {**stored, "terms": [_term(term, cell, stored["measure"]) for term in stored["terms"]]}
    listed = {key: kernel.pop(key) for key in ("data", "timing") if key in kernel}
    if function := kernel["factor"]:
        text = _about(function)[0].partition(", which multiplies")[0]
        kernel["factor"] = {"text": text, "function": function, **listed}
    return kernel


def _term(stored: Plain, cell: Cell, measure: str) -> Plain:
    function, term = stored["function"], {k: v for k, v in stored.items() if k != "exact"}

    def on_block(block: CellBlock) -> Local:
        nodes = block.nodes.reshape(-1, block.nodes.shape[-1])
        return function(nodes, block.state, block.rate, block.samples, block.values, block.facet)

    if "points" in term:
        # It holds them in each place. The first facet runs from the origin along unit vectors.
        first = term["points"][0]
        term["points"] = first if measure == "dx" else first @ cell.embedding(cell.dim - 1, 0)[1].T
    text, *method = _about(function)
    return {**term, "function": on_block, "text": text, "method": " ".join(method)}


def _listed_data(manifest: Plain) -> list[Plain]:
    """The first release lists no known functions, but some are formulas of their own in it."""
    values = [condition["value"] for condition in manifest["conditions"]]
    values += [
        c.get(role) for c in manifest["components"] for role in ("initial", "lower", "upper")
    ]
    data: list[Plain] = []
    for holder in filter(None, [*values, *(kernel["factor"] for kernel in manifest["kernels"])]):
        in_space, holder["data"] = "varies" in holder, [len(data)]
        data.append(
            {
                "text": holder.get("text") or _about(holder["function"])[0].split(": ", 1)[-1],
                "function": holder["function"],
                "in_space": in_space,
                "in_time": not in_space or holder["varies"],
                "coefficients": list(manifest["coefficients"]),
            }
        )
    return data
