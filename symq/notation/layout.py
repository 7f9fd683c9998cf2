"""Displayed equations: ``a = b`` and ``b = c`` join into one chain, and long chains break."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sympy import Basic, Eq, Piecewise, S
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.notation.display import Range, Sentence, text
from symq.notation.fitting import Fitter
from symq.notation.order import sides
from symq.notation.text_printer import TextPrinter
from symq.notation.widths import width

# About how many characters of terminal text fill a line.
_WIDTH = 76
LINE = 36.0  # the em in a line of a page, less the indent of a list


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
    return stacked(aligned_lines(rows, notes))


def aligned_lines(
    rows: Iterable[Row], notes: Sequence[Sentence] = (), room: float = LINE
) -> list[str]:
    """Lines with an ``&`` each, none of them wider than `room` if that can be helped."""
    chains = list(_chains(rows))
    fitter = Fitter(x for chain, _ in chains for x in chain if isinstance(x, Basic))
    printer = fitter.printer
    heads = [printer.show(chain[0]) for chain, _ in chains]
    # A wide left side goes on a line of its own, so that it does not push the others aside.
    margin = max((w for w in map(width, heads) if w <= room * 0.45), default=0)
    ranges = [Range(where).printed(printer) for _, where in chains if where is not S.true]
    aside = max(map(width, ranges), default=-3) + 3
    blocks = []
    for (chain, where), head in zip(chains, heads, strict=True):
        lines = [f"{head} &"]
        if width(head) > margin:
            lines = [*_continued("&", fitter.lines(chain[0], room - margin)), "&"]
        blocks.append((_with_sides(lines, chain, fitter, room - margin), where))
    widest = max((width(x.partition("&")[2]) for lines, _ in blocks for x in lines), default=0)
    result = []
    for lines, where in blocks:
        if where is not S.true:
            beside = margin + widest + aside <= room
            fits = margin + width(lines[-1].partition("&")[2]) + aside <= room
            gap = ", && " if beside else r", \qquad " if fits else ", \\\\\n&\\qquad "
            lines[-1] += gap + Range(where).printed(printer)
        result += lines
    return [*result, *(f"&{note.in_math()}" for note in notes), *_legend(fitter, room - margin)]


def _with_sides(lines: list[str], chain: list[Any], fitter: Fitter, room: float) -> list[str]:
    for sign, side in zip(chain[1::2], chain[2::2], strict=True):
        first, *rest = fitter.lines(side, room - 1.5)
        piece = f"{fitter.printer.signs[sign]} {first}"
        if lines[-1].endswith("&"):
            lines[-1] += piece
        elif (
            not rest
            and "&\\quad" not in lines[-1]
            and width(lines[-1].partition("&")[2] + piece) <= room * 0.9
        ):
            lines[-1] += " " + piece
        else:
            lines.append("&" + piece)
        lines += _continued("", ["", *rest])[1:]
    return lines


def _continued(start: str, lines: list[str]) -> list[str]:
    return [start + lines[0], *(rf"&\quad {{}}{line}" for line in lines[1:])]


def _legend(fitter: Fitter, room: float) -> list[str]:
    """The definitions of the names that were brought in, which may bring in more."""
    lines: list[str] = []
    done = 0
    while done < len(fitter.names):
        value, name = list(fitter.names.items())[done]
        start = r"\text{and }" if done else r"\text{where }"
        lines += _with_sides(
            [f"{start} {fitter.printer.show(name)} &"], [name, "==", value], fitter, room - 4
        )
        done += 1
    return lines


def formula_lines(expr: Basic, room: float = LINE) -> list[str]:
    """`aligned_lines` for any one formula."""
    if isinstance(expr, Relational):
        return aligned_lines([Row(expr, S.true)], room=room)
    fitter = Fitter([expr])
    lines = fitter.lines(expr, room - 4)
    return [*_continued("&", lines), *_legend(fitter, room)]


def stacked(lines: Sequence[str]) -> str:
    if len(lines) == 1 and "\\begin" not in lines[0] and "\n" not in lines[0]:
        return lines[0].replace(", && ", r", \qquad ").replace(" &", " ", 1).lstrip("&")
    gap = " \\\\[1ex]\n" if any(r"\frac" in x or r"\sum" in x for x in lines) else " \\\\\n"
    return "\\begin{aligned}\n" + gap.join(lines) + "\n\\end{aligned}"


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
