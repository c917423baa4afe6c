"""Write the module of the examples into generated/, or into the folder given."""

import runpy
import sys
from pathlib import Path

import weakform as wf

here = Path(__file__)
folder = Path(sys.argv[1]) if len(sys.argv) > 1 else here.parents[1] / "generated"
# The example with Gmsh needs more than the core, and its equation is nothing new.
for path in sorted(set(here.parent.glob("*.py")) - {here, here.with_name("gmsh_model.py")}):
    names = runpy.run_path(str(path))
    cell = names["mesh"].cell if "mesh" in names else "interval"
    choice = {name: names[name] for name in ("degree", "element") if name in names}
    solver = wf.generate(names["problem"], cell, **choice, backend="numpy")
    solver.write(folder / path.name)
