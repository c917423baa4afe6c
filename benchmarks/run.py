"""Run all benchmarks, or those named, and print Markdown tables. Results are compared first."""

import importlib
import sys

BENCHMARKS = {
    "laplace": "assembly",
    "quadrature": "assembly",
    "tensor_products": "assembly",
    "growth": "assembly",
    "crossover": "assembly",
    "solutions": "time_to_solution",
    "kinds": "time_to_solution",
    "elements": "other_elements",
    "methods": "time_to_solution",
    "ties": "ties",
    "scaling": "time_to_solution",
    "in_time": "solving",
    "sensitivities": "sensitivities",
    "checks": "checking",
    "campaign": "campaign",
    "error_bars": "error_bars",
    "starting": "solving",
    "meshes": "solving",
    "files": "reading",
    "integrals": "integrals",
    "prices": "pricing",
}

for name in sys.argv[1:] or BENCHMARKS:
    if name not in BENCHMARKS:
        sys.exit(f"There is no benchmark {name}. Known: {', '.join(BENCHMARKS)}")
    getattr(importlib.import_module(BENCHMARKS[name]), name)()
