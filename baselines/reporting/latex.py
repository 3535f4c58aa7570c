"""Text and tables for LaTeX. What is written here compiles without any package."""

import re
from collections.abc import Iterable

_SMALL_GREEK = {
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "ε": "varepsilon",
    "ζ": "zeta",
    "η": "eta",
    "θ": "theta",
    "ι": "iota",
    "κ": "kappa",
    "λ": "lambda",
    "μ": "mu",
    "ν": "nu",
    "ξ": "xi",
    "π": "pi",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
    "υ": "upsilon",
    "φ": "varphi",
    "χ": "chi",
    "ψ": "psi",
    "ω": "omega",
}
"""Labels often name a hyperparameter by such a letter, at which pdfLaTeX would stop."""

_CAPITAL_GREEK = {letter: _SMALL_GREEK[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΨΩ"}

_ESCAPES = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",  # The default font has no straight quotation mark.
    # At the start of a row, these two would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    **{letter: f"$\\{name}$" for letter, name in (_SMALL_GREEK | _CAPITAL_GREEK).items()},
}

_LIGATURE_START = re.compile(r"([-',])(?=\1)")
"""LaTeX would join two of these into one sign, as "--" into a dash."""

_SHRINK_TO_FIT = r"""% Use the largest font that fits the line. Load graphicx for an exact fit.
\sbox0{\gaptable}%
\ifdim\wd0>\linewidth \sbox0{\small\gaptable}\fi
\ifdim\wd0>\linewidth \sbox0{\footnotesize\gaptable}\fi
\ifdim\wd0>\linewidth \sbox0{\scriptsize\gaptable}\fi
\ifdim\wd0>\linewidth \ifdefined\resizebox
  \sbox0{\resizebox{\linewidth}{!}{\scriptsize\gaptable}}\else \sbox0{\tiny\gaptable}\fi\fi
\noindent\usebox0"""


def escape(text: str) -> str:
    """The LaTeX that prints a text as it is."""
    escaped = "".join(_ESCAPES.get(character, character) for character in text)
    return _LIGATURE_START.sub(r"\1{}", escaped)


def heading(text: str) -> str:
    """A column's heading. One of several words takes two lines, which keeps the column narrow."""
    first, _, last = escape(text).rpartition(" ")
    if not first:
        return last
    room_above = r"\rule{0pt}{2.4ex}"
    on_the_baseline = rf"\smash{{{last}}}\vphantom{{l}}"  # A "g" would otherwise lift the line.
    return rf"\shortstack{{{room_above}{first}\\{on_the_baseline}}}"


def row(cells: Iterable[str]) -> str:
    """A table's row, from cells that are LaTeX already."""
    return " & ".join(cells) + r" \\"


def table(columns: str, lines: Iterable[str]) -> list[str]:
    """The lines of a ``tabular`` that shrinks until it fits the width of the text.

    Args:
        columns: their alignments, such as "lrr".
        lines: its rows and rules.
    """
    return [
        r"\begingroup",
        r"\def\gaptable{\setlength{\tabcolsep}{0.3em}%",
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        *lines,
        r"\end{tabular}}%",
        _SHRINK_TO_FIT,
        r"\endgroup",
    ]
