"""Print a pin for the lowest version of each dependency of the package and of its plots."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
print(*(line.replace(">=", "==") for line in project["dependencies"] + extras["plot"]))
