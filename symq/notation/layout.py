"""Displayed equations: ``a = b`` and ``b = c`` join into one chain, and long chains break."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sympy import Basic, Eq, Piecewise, S
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.notation.display import Range, Sentence, text
from symq.notation.latex_printer import LatexPrinter
from symq.notation.order import sides
from symq.notation.text_printer import TextPrinter

# About how many characters of terminal text fill a line.
_WIDTH = 76


class Row(NamedTuple):
    """A relation, and the range in which it holds."""

    relation: Relational
    where: Boolean


def _chains(rows: Iterable[Row]) -> Iterator[tuple[list[Any], Boolean]]:
    """Lists ``[a, "==", b, "==", c]``, each with its range."""
    chain: list[Any] = []
    where = S.true
    for row in rows:
        links = isinstance(row.relation, Eq) and chain and chain[-1] == row.relation.lhs
        if links and where in (row.where, S.true) and not chain[-1].is_number:
            chain += ["==", row.relation.rhs]
        else:
            if chain:
                yield chain, where
            chain = sides(row.relation)
        where = row.where
    if chain:
        yield chain, where


def _width(expr: Basic) -> int:
    if isinstance(expr, Piecewise):
        return max(len(text(value)) + len(text(test)) for value, test in expr.args)
    return max(map(len, text(expr).splitlines()), default=0)


def _broken(chain: list[Any]) -> list[list[Any]]:
    """What follows the first side, as lines that each start with a relation sign."""
    lines: list[list[Any]] = []
    used = _WIDTH
    for sign, side in zip(chain[1::2], chain[2::2], strict=True):
        if not lines or used + _width(side) > _WIDTH:
            lines.append([])
            used = _width(chain[0])
        lines[-1] += [sign, side]
        used += _width(side) + 3
    return lines


def aligned_rows(rows: Iterable[Row], notes: Sequence[Sentence] = ()) -> str:
    """The rows as math-mode LaTeX, aligned at their first relation sign."""
    printer, lines = LatexPrinter(), []
    for chain, where in _chains(rows):
        first, *rest = (f"&{printer.chain(line)}" for line in _broken(chain))
        lines += [f"{printer.show(chain[0])} {first}", *rest]
        if where is not S.true:
            lines[-1] += rf", && {Range(where).printed(printer)}"
    lines += [f"&{note.in_math()}" for note in notes]
    if len(lines) == 1 and "\\begin" not in lines[0]:
        return lines[0].replace(", && ", r", \qquad ").replace(" &", " ", 1).lstrip("&")
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def text_rows(rows: Iterable[Row]) -> list[str]:
    """The rows as lines for a terminal."""
    printer, lines = TextPrinter(), []
    for chain, where in _chains(rows):
        head = printer.show(chain[0]) + " "
        for line in _broken(chain):
            indent = " " * (len(head) + 2)
            first, *rest = printer.chain(line).split("\n")
            lines += [head + first, *(indent + more for more in rest)]
            head = " " * min(len(head), _WIDTH // 3)
        if where is not S.true:
            lines[-1] += f",  {Range(where).printed(printer)}"
    return lines
