"""The text of a diagram, and how much room it takes."""

from dataclasses import dataclass

from sympy.core.symbol import Str

from symq.notation.display import Sentence
from symq.notation.latex_printer import LatexPrinter
from symq.notation.widths import width

EM = 10.0  # all lengths are in points


@dataclass(frozen=True)
class Label:
    """`latex` is for math mode. A label of `words` has a user's text, which SVG keeps as text."""

    latex: str
    plain: str
    words: bool

    @classmethod
    def of(cls, sentence: Sentence) -> "Label":
        printer = LatexPrinter(level=2)  # fractions stay on one line
        words = (
            any(x.has(Str) or isinstance(x, Str) for x in sentence.formulas()) or not sentence.parts
        )
        return cls(sentence.in_math(printer), str(sentence), words)

    @property
    def size(self) -> complex:
        wide = 1.2 * sum(ord(x) > 0x2E80 for x in self.plain)
        lines = 1 + self.latex.count(r"\\")
        return complex(
            (width(self.latex) * (1.08 if self.words else 1) + wide) * EM, lines * 1.15 * EM
        )
