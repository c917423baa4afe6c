"""Problem files as editors and shells save them."""

import sys

import pytest

import weakform as wf
from weakform.cli.problem_file import run_file

TEXT = """# Température
import sympy as sp, weakform as wf
x = sp.Symbol("x")
u = sp.Function("{}")(x)
problem = wf.Problem(u.diff(x, 2) - \\
    u, u)
"""


@pytest.fixture
def unknown_in(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def read(data):
        (tmp_path / "p.py").write_bytes(data)
        return run_file(tmp_path / "p.py")["u"].name

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_any_line_ends(encoding, mark, unknown_in):
    for end in ("\n", "\r\n", "\r", "\r\r\n"):
        assert unknown_in((mark + TEXT.format("θ")).replace("\n", end).encode(encoding)) == "θ"


def test_code_pages(unknown_in):
    assert unknown_in(TEXT.format("u").encode("latin-1")) == "u"
    assert unknown_in(("# coding: cp1253\n" + TEXT.format("θ")).encode("cp1253", "ignore")) == "θ"
    assert unknown_in(("# coding: utf-8\n" + TEXT.format("θ")).encode("utf-16")) == "θ"
    with pytest.warns(wf.WeakformWarning, match="Windows-1252.*line 4"):
        assert unknown_in(TEXT.format("é").encode("cp1252")) == "é"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (b"# coding: klingon\n", "unknown encoding: klingon"),
        ("a = 0\n1 / a".encode("utf-16"), "line 2: ZeroDivisionError"),
        (b"", "must define `problem`"),
    ],
)
def test_files_that_cannot_run(data, message, unknown_in):
    with pytest.raises(wf.WeakformError, match=message):
        unknown_in(data)
