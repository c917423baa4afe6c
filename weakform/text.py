"""Users' names as harmless text in LaTeX and in spreadsheets."""

from __future__ import annotations

import re

_GREEK = (  # noqa: SIM905
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
).split()
_LETTERS = {chr(0x3B1 + k): name for k, name in enumerate(_GREEK) if name != "omicron"}
_COMMANDS = {
    *_LETTERS.values(),
    *"varphi varepsilon vartheta Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),  # noqa: SIM905
}
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    **{character: "\\" + character for character in "#$%&_{}"},
}


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands, on one line."""
    return "".join(_ESCAPES.get(c, c if c.isprintable() else " ") for c in text)


def latex_name(name: str) -> str:
    """The name of a symbol in LaTeX's mathematical mode."""
    match = re.fullmatch(r"\\?([A-Za-z]+|[α-ω])(?:_([A-Za-z0-9]+)|(\d+))?", name)
    if not match:
        return rf"\text{{{latex_text(name)}}}"

    def word(letters: str) -> str:
        letters = _LETTERS.get(letters, letters).replace("lamda", "lambda")
        if letters in _COMMANDS:
            return rf"{{\{letters}}}"
        return letters if len(letters) == 1 or letters.isdigit() else rf"\mathrm{{{letters}}}"

    index = match[2] or match[3]
    return word(match[1]) + (f"_{{{word(index)}}}" if index else "")


def inert(text: str) -> str:
    """The text of a cell in a CSV file. A spreadsheet would run one that begins like a formula."""
    return (
        "'" * (text[:1] in ("\t", "\r") or text.lstrip().startswith(tuple("=+-@＝＋－＠"))) + text
    )
