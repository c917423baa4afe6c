"""The shape of the package, as far as ruff and import-linter cannot hold it."""

import ast
import re
import tomllib
from collections import Counter, defaultdict
from functools import cache

import pytest
from samples import ROOT

import weakform as wf

SOURCES = sorted((ROOT / "weakform").rglob("*.py"))
PROTOCOLS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["ruff"]["lint"][
    "flake8-self"
]["extend-ignore-names"]


@cache
def tree(path):
    return ast.parse(path.read_text())


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(trees):
    """Private names that a file uses or imports, and that nothing in its own folder defines."""
    defined = defaultdict(lambda: {*PROTOCOLS, "_replace", "_make", "_asdict", "_fields"})
    for path, module in trees.items():
        for node in ast.walk(module):
            if isinstance(node, ast.FunctionDef):
                defined[path.parent].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[path.parent].add(node.target.id)
            elif isinstance(node, ast.Assign):
                defined[path.parent] |= {t.id for t in node.targets if isinstance(t, ast.Name)}
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[path.parent] |= {node.attr} if ast.unparse(node.value) == "self" else set()
    for path, module in trees.items():
        for node in ast.walk(module):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("weakform"):
                yield from (f"{path.name}: {a.name}" for a in node.names if is_private(a.name))
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                inherited = ast.unparse(node.value) == "super()"
                if node.attr not in defined[path.parent] and not inherited:
                    yield f"{path.name}: {node.attr}"


def test_no_package_touches_the_private_names_of_another():
    trees = {path: tree(path) for path in SOURCES}
    assert not list(foreign_private_names(trees))
    trespass = "from weakform.mesh.mesh import _name\nmesh._topology.cells\nmesh._comm = None"
    trees[ROOT / "weakform" / "runtime" / "solving" / "new.py"] = ast.parse(trespass)
    assert sorted(foreign_private_names(trees)) == [
        "new.py: _comm",
        "new.py: _name",
        "new.py: _topology",
    ]


def test_any_is_rare():
    text = "".join(path.read_text() for path in SOURCES)
    assert len(re.findall(r"\bAny\b", text)) < 8 * text.count("\n") / 1000


def test_packages_and_files_stay_small():
    files = Counter(path.parent for path in SOURCES if path.name != "__init__.py")
    assert {folder.name: count for folder, count in files.items() if count > 20} == {}
    assert [path.name for path in SOURCES if path.read_text().count("\n") > 400] == []


def test_each_folder_of_tests_is_named_after_a_package():
    folders = {path.parent for path in (ROOT / "tests").rglob("test_*.py")}
    mirrored = (ROOT / "weakform" / folder.relative_to(ROOT / "tests") for folder in folders)
    assert [folder for folder in mirrored if not (folder / "__init__.py").exists()] == []


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (
            lambda: wf.mesh.interval(0, 1, 2),
            "boundaries cell cells curved dim plot points refine regions with_boundary with_region",
        ),
        (
            lambda: wf.Space(wf.mesh.interval(0, 1, 2)),
            "degree element interpolate mesh points project size",
        ),
        (
            lambda: wf.Space(wf.mesh.interval(0, 1, 2)).interpolate(1),
            "animate error gradient name plot space values write",
        ),
        (
            lambda: wf.load_solution(ROOT / "tests" / "format_1" / "solution.npz"),
            "animate at contact derived error gradient history integrate name notes plot reaction "
            "residuals sensitivity space times values write",
        ),
        (
            lambda: wf.load(ROOT / "generated" / "poisson.py", backend="numpy"),
            "backend matrices solve write",
        ),
    ],
)
def test_public_classes_show_only_what_the_manual_lists(make, names):
    assert [name for name in dir(make()) if not name.startswith("_")] == names.split()
