"""Sentences with formulas in them, and the base of everything that displays itself."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sympy import And, Basic, ImmutableMatrix, MatrixBase, Rational, S, Symbol
from sympy.core.symbol import Str

from symq.algebra.abbreviation import in_terms_of
from symq.algebra.facts import Facts
from symq.errors import ModelError
from symq.notation.fitting import abridged
from symq.notation.inputs import Vocabulary
from symq.notation.latex_printer import LatexPrinter, text_in_math
from symq.notation.order import chained
from symq.notation.printer import Printer
from symq.notation.quantities import label
from symq.notation.text_printer import TextPrinter

Rewrite = Callable[[Basic], Basic]


def unchanged(expr: Basic) -> Basic:
    return expr


class Math(ABC):
    """A formula that is no SymPy object, such as a range of indices or a matrix with dots."""

    @abstractmethod
    def printed(self, printer: Printer) -> str: ...


@dataclass(frozen=True)
class Range(Math):
    """A conjunction written with commas: ``n >= 1, m = 0``."""

    condition: Basic

    def printed(self, printer: Printer) -> str:
        if not isinstance(self.condition, And):
            return printer.show(self.condition)
        comma = r",\ " if isinstance(printer, LatexPrinter) else ", "
        return comma.join(map(printer.chain, chained(self.condition)))


@dataclass(frozen=True)
class Written(Math):
    """A fixed formula of our own in LaTeX: one in matrices, whose order SymPy would lose."""

    source: str

    def printed(self, printer: Printer) -> str:
        if isinstance(printer, LatexPrinter):
            return self.source
        signs = {"pi": "π", "alpha": "α", "lambda": "λ", "rho": "ρ", "Psi": "Ψ", "dots": "…"}
        plain = re.sub(r"\\(\w+?)(?![a-z])", lambda m: signs.get(m[1], m[1]), self.source)
        return re.sub(r"\^\{(.*?)\}", r"^(\1)", re.sub(r"_\{(\w)\}", r"_\1", plain))


@dataclass(frozen=True)
class Braces(Math):
    """A set, with its members in the order given."""

    members: "Sentence"

    def printed(self, printer: Printer) -> str:
        if isinstance(printer, LatexPrinter):
            return rf"\{{{self.members.in_math()}\}}"
        return f"{{{self.members}}}"


@dataclass(frozen=True)
class Grid(Math):
    """A matrix whose entries may be the dots ``⋯``, ``⋮`` and ``⋱``."""

    rows: tuple[tuple[Basic | str, ...], ...]

    def cells(self, printer: Printer) -> list[list[str]]:
        return [
            [printer.name(x) if isinstance(x, str) else printer.cell(x) for x in row]
            for row in self.rows
        ]

    def printed(self, printer: Printer) -> str:
        return printer.matrix([[x.strip() for x in row] for row in self.cells(printer)])


@dataclass(frozen=True, init=False)
class Sentence:
    """Our own words with a ``{}`` for each part: a formula, a state, or another sentence.

    The user's text only ever comes in as a part, and so is always escaped.
    """

    template: str
    parts: tuple[Any, ...]

    def __init__(self, template: str, *parts: Any) -> None:
        object.__setattr__(self, "template", template)
        kept = (x if isinstance(x, Sentence | Math) else label(x) for x in parts)
        object.__setattr__(self, "parts", tuple(kept))

    def __add__(self, other: "Sentence") -> "Sentence":
        return Sentence(self.template + other.template, *self.parts, *other.parts)

    def continued(self) -> "Sentence":
        """The same sentence as the second half of another."""
        return Sentence(self.template[:1].lower() + self.template[1:], *self.parts)

    def formulas(self) -> Iterator[Basic]:
        """The SymPy objects in the sentence."""
        for part in self.parts:
            if isinstance(part, Sentence):
                yield from part.formulas()
            elif isinstance(part, Range | Basic):
                yield part.condition if isinstance(part, Range) else part

    def rewritten(self, rewrite: Rewrite) -> "Sentence":
        """The same sentence with `rewrite` applied to each formula."""

        def changed(part: Any) -> Any:
            if isinstance(part, Sentence):
                return part.rewritten(rewrite)
            if isinstance(part, Range):
                return Range(rewrite(part.condition))
            if isinstance(part, Grid):
                rows = (
                    tuple(x if isinstance(x, str) else rewrite(x) for x in r) for r in part.rows
                )
                return type(part)(tuple(rows))
            return part if isinstance(part, Math) else rewrite(part)

        return Sentence(self.template, *map(changed, self.parts))

    def _filled(self, words: Callable[[str], str], formula: Callable[[Any], str]) -> str:
        first, *rest = self.template.split("{}")
        result = words(first) if first else ""
        for part, following in zip(self.parts, rest, strict=True):
            result += part._filled(words, formula) if isinstance(part, Sentence) else formula(part)
            result += words(following) if following else ""
        return result

    def __str__(self) -> str:
        def formula(part: Any) -> str:
            # A matrix in the middle of a sentence starts on a line of its own.
            shown = _printed(part, TextPrinter())
            return "\n" * ("\n" in shown and self.template != "{}") + shown

        return self._filled(str, formula)

    def in_prose(self, escape: Callable[[str], str] | None = None) -> str:
        """For a LaTeX or Markdown paragraph. With `escape`, names stand outside the formulas."""

        def formula(part: Any) -> str:
            is_name = escape is not None and isinstance(part, Str)
            return (
                escape(part.name)
                if escape and is_name
                else f"${_printed(part, LatexPrinter(level=1))}$"
            )

        def words(text: str) -> str:
            return text.replace("…", r"$\dots$").replace("⋮", r"$\vdots$")

        spans = self._filled(words, formula)
        # Formulas that only a sign separates are one formula.
        return (
            re.sub(r"\$( [-+=] (?:1 - )?| → )\$", lambda m: m[1].replace("→", r"\to"), spans)
            .replace(" → ", r" $\to$ ")
            .replace(" ≈ ", r" $\approx$ ")
        )

    def in_math(self, printer: LatexPrinter | None = None) -> str:
        """For math mode: the words in ``\\text``."""
        return self._filled(_words_in_math, lambda part: _printed(part, printer or LatexPrinter()))


def _words_in_math(words: str) -> str:
    if match := re.fullmatch(r"([,:;]?)  +", words):
        return match[1] + r" \quad "
    if words in (" = ", " ", ".", ",", " + ", "1 - "):
        return words
    return {
        " × ": r" \times ",
        ", ": r",\ ",
        " → ": r" \to ",
        " ≈ ": r" \approx ",
        "…": r"\dots",
        "⋮": r"\vdots",
    }.get(words) or text_in_math(words)


def _printed(part: Basic | Math, printer: Printer) -> str:
    return part.printed(printer) if isinstance(part, Math) else printer.show(part)


def joined(parts: Iterable[Any], separator: str = ", ", most: int | None = None) -> Sentence:
    """The parts in a row; past `most` of them, dots."""
    items = list(parts)
    if most is not None and len(items) > most:
        items = [*items[: most - 1], Sentence("…"), items[-1]]
    return Sentence(separator.join(["{}"] * len(items)), *items)


def quoted(state: Any) -> str:
    """A state as a message names it."""
    shown = label(state)
    return f'"{text(shown)}"' if isinstance(shown, Str) else text(shown)


def text(expr: Basic) -> str:
    """Any SymPy object as one line of Unicode."""
    return TextPrinter().show(expr)


class Displayable(ABC):
    """Shows itself, from one description, in a terminal, in Jupyter and in `latex`."""

    @abstractmethod
    def _lines(self) -> Sequence[Sentence]:
        """What to show, line by line."""

    def _latex(self, rewrite: Rewrite = unchanged) -> str:
        lines = [line.rewritten(rewrite).in_math() for line in self._lines()]
        if len(lines) == 1:
            return lines[0]
        return "\\begin{aligned}\n" + " \\\\\n".join("& " + x for x in lines) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str | None:
        return f"$\\displaystyle {self._latex(abridged)}$"

    def __repr__(self) -> str:
        return "\n".join(str(line.rewritten(abridged)) for line in self._lines())


@dataclass(frozen=True, repr=False)
class Tableau(Displayable):
    """A table of formulas. `rows` hold them, exactly, under the `headings`."""

    title: Sentence
    headings: tuple[Basic, ...]
    rows: tuple[tuple[Basic, ...], ...]

    def _lines(self) -> Sequence[Sentence]:
        rows: list[tuple[Basic | str, ...]] = list(self.rows)
        if len(rows) > 14:
            rows = [*rows[:10], ("⋮",) * len(self.headings), *rows[-2:]]
        rows = [tuple(map(_short, row)) for row in rows]
        return [self.title, Sentence("{}", Grid((self.headings, *rows)))]


def _short(cell: Any) -> Any:
    """A long fraction is shown in digits."""
    return cell.evalf(6) if isinstance(cell, Rational) and cell.q > 10**6 else cell


def latex(obj: Any, where: Mapping[Any, Any] | None = None) -> str:
    r"""LaTeX for an expression, a model or a result, in textbook order.

    ``where={rho: lam/mu}`` rewrites it in terms of ``rho``. A derivation comes as paragraphs,
    and everything else as math mode without delimiters.

    >>> from symq.abc import lam, mu, n, rho
    >>> print(latex(-lam / (lam - mu)))
    \frac{\lambda}{\mu - \lambda}
    >>> print(latex(lam**n * mu ** (-n - 1) * (mu - lam), where={rho: lam / mu}))
    (1 - \rho) \rho^{n}
    """
    rewrite = rewriter(where) if where else unchanged
    if isinstance(obj, Displayable):
        return obj._latex(rewrite)
    return LatexPrinter().show(rewrite(as_sympy(obj)))


def as_sympy(obj: Any) -> Basic:
    if isinstance(obj, MatrixBase):
        return ImmutableMatrix(obj)
    if isinstance(obj, bool):
        return S(obj)
    if getattr(obj, "ndim", 0):
        obj = obj.tolist()
    if isinstance(obj, list | tuple):
        items = [as_sympy(item) for item in obj]
        rows = obj and all(isinstance(row, list) and len(row) == len(obj[0]) for row in obj)
        return ImmutableMatrix([list(row) for row in items]) if rows else label(tuple(items))
    return obj if isinstance(obj, Basic) else Vocabulary().read(obj, "The object to print")


def _brief(obj: Any) -> Basic:
    return abridged(as_sympy(obj))


def rewriter(where: Mapping[Any, Any]) -> Rewrite:
    def rewrite(expr: Basic) -> Basic:
        vocabulary = Vocabulary(x for x in expr.atoms(Symbol))
        definitions = {}
        for name, value in where.items():
            symbol = name if isinstance(name, Basic) else vocabulary.read(name, "A key of where")
            if not isinstance(symbol, Symbol):
                raise ModelError(
                    f"where maps names to formulas, as in {{rho: lam/mu}}; not {name}."
                )
            definitions[symbol] = vocabulary.adopted(value, f"The definition of {symbol}")
        return in_terms_of(expr, definitions, Facts())

    return rewrite


def init_printing() -> None:
    """Make IPython and Jupyter show plain SymPy results in symq's order.

    Outside IPython it does nothing.

    >>> init_printing()
    """
    try:
        from IPython import get_ipython
    except ImportError:
        return
    if (shell := get_ipython()) is None:
        return
    formatters = shell.display_formatter.formatters
    for kind in (Basic, MatrixBase):
        formatters["text/latex"].for_type(kind, lambda x: f"$\\displaystyle {latex(_brief(x))}$")
        formatters["text/plain"].for_type(kind, lambda x, out, _: out.text(text(_brief(x))))
