"""Reports as JSON, LaTeX and a web page, in which users' names stay text."""

import json
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
import sympy as sp
from samples import unit, x

import weakform as wf

NAME, PART = "<script>θ_温%$\\input{a}", "</svg><img src=x>&#{~}"


@pytest.fixture(scope="module", params=["verify", "converge"])
def report(request):
    u, v, line = sp.Function(NAME)(x), sp.Function("v")(x), wf.Domain(x)
    mesh, k = unit("interval", 4).with_boundary(PART, x > 0.9), sp.Symbol(PART)
    sides = {PART: sp.Eq(u.diff(x) + k * u, 1)}
    strong = wf.Problem(u - u.diff(x, 2), u, boundary=sides, parameters={k: 2})
    if request.param == "converge":
        return wf.converge(strong, mesh, u * line.dx, backend="numpy")
    weak = wf.Problem((u * v + u.diff(x) * v.diff(x)) * line.dx - v * line.ds(PART), u, test=v)
    return wf.verify(weak, against=strong, mesh=mesh, backend="numpy")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_names_are_text(report, tmp_path):
    report.write(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert {"math", "mfrac", "table", "svg", "polyline"} <= page.tags
    assert not page.tags & {"script", "img", "link"} and not page.attributes & {"src", "href"}
    assert NAME in page.text and PART in page.text and report.cause in page.text


def test_json(report, tmp_path):
    report.write(tmp_path / "report.json")
    record = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert record["passed"] is report.passed and record["cause"] == report.cause
    with pytest.raises(wf.WeakformError, match=r"\.html, \.json"):
        report.write(tmp_path / "report.docx")


def test_latex(report, tmp_path):
    text = report.to_latex()
    assert r"\input" not in text and text.isascii() and ("FAILED" in text) != report.passed
    if shutil.which("pdflatex"):
        (tmp_path / "a.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
        )
        command = ["pdflatex", "-halt-on-error", "a.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0
