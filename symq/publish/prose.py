"""Users' text in LaTeX and Markdown.

It stays text, except for harmless formulas between dollars.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator

from symq.notation.latex_printer import text_in_math
from symq.notation.names import GREEK, LETTER_NAMES, VARIANTS

_FORMULA = re.compile(r"(?<![\\$])\$(?![\s$])([^$\n]+?)(?<![\s\\])\$(?![\d$])")
_COMMANDS = {
    *GREEK,
    *VARIANTS,
    *"""
    frac dfrac tfrac binom sqrt sum prod int lim min max inf sup log ln exp sin cos infty partial
    cdot times pm le ge leq geq ne neq approx sim equiv propto to mapsto rightarrow leftarrow
    Rightarrow iff in notin subset subseteq cup cap setminus emptyset forall exists mid dots ldots
    cdots left right lfloor rfloor lceil rceil bar hat tilde overline text mathrm mathbf mathbb
    mathcal mathit operatorname quad qquad ast star prime ell top
    """.split(),
    *",;! {}|%",
}
_IN_LATEX = {x: "\\" + x for x in "_%&#${}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"{\textasciigrave}",
    "[": "{[}",
    "]": "{]}",
    "…": r"\dots{}",
}


def _is_harmless(formula: str) -> bool:
    bare = re.sub(r"\\[^a-zA-Z]", "", formula)
    depths = [bare[:i].count("{") - bare[:i].count("}") for i in range(len(bare) + 1)]
    return (
        set(re.findall(r"\\([a-zA-Z]+|.)", formula)) <= _COMMANDS
        and formula.isascii()
        and not re.search(r"[%#&`]|\^\^|[_^]$|<[/!]|<\w+[^<]*>", bare)
        and min(depths) == depths[-1] == 0
    )


def pieces(text: str) -> Iterator[tuple[str, bool]]:
    """The stretches of text and the formulas between them, with whether each is a formula."""
    start = 0
    for found in _FORMULA.finditer(text):
        formula = "".join(f"\\{LETTER_NAMES[x]} " if x in LETTER_NAMES else x for x in found[1])
        if _is_harmless(formula):
            yield from ((text[start : found.start()], False), (formula.strip(), True))
            start = found.end()
    yield text[start:], False


def with_formulas(text: str, escape: Callable[[str], str]) -> str:
    return "".join(f"${part}$" if is_formula else escape(part) for part, is_formula in pieces(text))


def _printable(text: str) -> str:
    return "".join(x if x.isprintable() else " " for x in unicodedata.normalize("NFC", text))


def latex_text(text: str) -> str:
    def spelled(x: str) -> str:
        if x in _IN_LATEX or x.isascii():
            return _IN_LATEX.get(x, x)
        return x if (math := text_in_math(x)).startswith(r"\text{") else f"${math.strip()}${{}}"

    escaped = re.sub(r"(?<=-)(?=-)", "{}", "".join(map(spelled, _printable(text))))
    return re.sub(r'(?<![^\s(])"(?=\S)', "``", escaped)


def markdown_text(text: str) -> str:
    entities = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": r"<span>\$</span>"}
    escaped = re.sub(
        r"[\\`*_{}\[\]#|~^@]|^[-+:=]|(?<=^\d)[.)]|(?<=^\d\d)[.)]", r"\\\g<0>", _printable(text)
    )
    return "".join(entities.get(x, x) for x in escaped)
