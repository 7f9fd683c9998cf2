"""Making a formula fit: sums break into lines, wide parts get names, huge ones are abridged."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from sympy import (
    Add,
    Basic,
    Expr,
    ImmutableMatrix,
    IndexedBase,
    Piecewise,
    Pow,
    Rational,
    S,
    Symbol,
    evaluate,
    preorder_traversal,
)

from symq.notation.latex_printer import LatexPrinter
from symq.notation.printer import OMITTED, OPEN_ENDED
from symq.notation.widths import width

_MOST_TERMS, _KEPT_TERMS = 150, 8
_MOST_BITS = 800
_MOST_ROWS, _KEPT_ROWS = 20, 6
_MOST_NAMES = 30


def abridged(expr: Basic) -> Basic:
    """`expr` without the middle of what is too large to read. It looks only at what it keeps."""
    if isinstance(expr, Rational):
        return expr.evalf(12) if max(abs(expr.p), expr.q).bit_length() > _MOST_BITS else expr
    if isinstance(expr, ImmutableMatrix):
        rows, columns = (k if k <= _MOST_ROWS else _KEPT_ROWS + 1 for k in expr.shape)

        def cell(i: int, j: int) -> Basic:
            below, beside = (
                k == _KEPT_ROWS and kept < whole
                for k, kept, whole in ((i, rows, expr.rows), (j, columns, expr.cols))
            )
            dots = "⋱" if below and beside else "⋮" if below else "⋯"
            return Symbol(dots) if below or beside else abridged(expr[i, j])

        return ImmutableMatrix(rows, columns, cell)
    if expr.is_Add and len(expr.args) > _MOST_TERMS:
        rest = Symbol(f"{OMITTED}{len(expr.args) - _KEPT_TERMS:,} more terms")
        return Add(*map(abridged, expr.args[:_KEPT_TERMS]), rest)
    parts = [abridged(x) if isinstance(x, Basic) else x for x in expr.args]
    if all(new is old for new, old in zip(parts, expr.args, strict=True)):
        return expr
    with evaluate(False):
        return expr.func(*parts)


class Fitter:
    """It fits the formulas of one display, and keeps the `names` that it had to bring in."""

    def __init__(self, formulas: Iterable[Basic]) -> None:
        self.printer, self.names = LatexPrinter(), dict[Expr, Expr]()
        self._formulas = list(formulas)

    def lines(self, expr: Basic, room: float) -> list[str]:
        """One line, or several of which the later ones start with a sign."""
        if width(text := self.printer.show(expr)) <= room or not isinstance(expr, Expr):
            return [text]
        expr = self._named(expr, room)
        if not expr.is_Add:
            return [self.printer.show(expr)]
        lines = [""]
        for term in self.printer.terms(expr):
            if lines[-1] and width(lines[-1] + term) > room - 2:
                lines.append("")
            lines[-1] += term
        return [line.strip() for line in lines]

    def _named(self, expr: Expr, room: float) -> Expr:
        """With names for its widest parts, until each term fits."""
        while len(self.names) < _MOST_NAMES:
            wide = [x for x in Add.make_args(expr) if self._width(x) > room - 2 * expr.is_Add]
            counts = Counter(part for term in wide for part in _parts(term))
            worth = {x: k * (w - 2) for x, k in counts.items() if (w := self._width(x)) > 6}
            best = max(worth, key=lambda x: (x in self.names, worth[x]), default=None)
            if best is None:
                break
            if best not in self.names:
                self.names[best] = self._name(best, expr)
            with evaluate(False):
                name = self.names[best]
                expr = expr.xreplace(
                    {best: name}
                    | ({Pow(best.base, -S.Half): Pow(name, -1)} if _is_root(best) else {})
                )
        return expr

    def _width(self, expr: Basic) -> float:
        return width(self.printer.show(expr))

    def _name(self, part: Expr, whole: Expr) -> Expr:
        used = {x.name for f in (*self._formulas, *self.names.values()) for x in f.atoms(Symbol)}
        candidates = (*"ADFHJMRUV", *(f"A{k}" for k in range(1, 99)))
        name = next(x for x in candidates if x not in used)
        indices = sorted(part.free_symbols - whole.free_symbols, key=str)
        return IndexedBase(name)[tuple(indices)] if indices else Symbol(name, positive=True)


def _parts(term: Expr) -> Iterator[Expr]:
    """What can be named: the sums, roots and cases below the top."""
    inner = islice(preorder_traversal(term), 1, None)
    return (x for x in inner if isinstance(x, (Add, Piecewise, *OPEN_ENDED)) or _is_root(x))


def _is_root(expr: Basic) -> bool:
    return bool(expr.is_Pow and expr.exp == S.Half)
