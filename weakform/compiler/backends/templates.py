"""The templates, which hold the layout of generated files. Decisions are made before them."""

from __future__ import annotations

import re
import textwrap
from functools import cache
from pathlib import Path

import jinja2

from weakform.compiler.code.literals import WIDTH
from weakform.compiler.code.names import comment_lines
from weakform.compiler.code.printers import numpy_text

_PACKAGE = Path(__file__).parents[2]
_SHIPPED = _PACKAGE / "_templates"
TEMPLATES = _SHIPPED if _SHIPPED.is_dir() else _PACKAGE.parent / "templates"


def _wrapped(statement: str, indent: int) -> str:
    """A C statement that starts at this indent, in lines that fit."""
    if indent + len(statement) <= WIDTH:
        return statement
    # Lines begin with a sign, or after a comma.
    glued = re.sub(r"(?<=[-+*/=]) | (?=[*/])", "\N{NO-BREAK SPACE}", statement)
    wrapper = textwrap.TextWrapper(WIDTH, " " * indent, " " * (indent + 4))
    wrapper.break_long_words = wrapper.break_on_hyphens = False
    return wrapper.fill(glued).lstrip().replace("\N{NO-BREAK SPACE}", " ")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"comment": comment_lines, "numpy": numpy_text, "wrapped": _wrapped}
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)
