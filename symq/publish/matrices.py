"""The matrix of a chain, with its states in the margins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import Basic, Eq, Expr, Function, IndexedBase, Symbol

from symq.algebra.cases import decided
from symq.algebra.tidy import size
from symq.chains.model import Model
from symq.chains.showing import roomy, shown_matrix
from symq.notation.display import Displayable, Grid, Sentence, joined
from symq.notation.latex_printer import LatexPrinter
from symq.notation.printer import Printer


@dataclass(frozen=True)
class Bordered(Grid):
    """Its first row and column are the states. Rules work in every renderer, unlike brackets."""

    def printed(self, printer: Printer) -> str:
        if not isinstance(printer, LatexPrinter):
            return super().printed(printer)
        printer = LatexPrinter(level=2)  # fractions on one line keep the rows even
        head, *rows = (" & ".join(row) for row in self.cells(printer))
        columns = "c|" + "c" * (len(self.rows[0]) - 1)
        body = r" \\ ".join(rows)
        return rf"\begin{{array}}{{{columns}}} {head} \\ \hline {body} \end{{array}}"


@dataclass(frozen=True, repr=False)
class Passage(Displayable):
    """Some lines of a document."""

    lines: Sequence[Sentence]

    def _lines(self) -> Sequence[Sentence]:
        return self.lines


def labeled_matrix(chain: Any) -> Passage:
    model, legend = with_named_jumps(chain._model)
    states, rows = shown_matrix(model)
    remarks = [Sentence("with {}", x) for x in legend]
    if model.rules is not None and model.rules.sizes:
        facts, whole = roomy(model.rules, model.facts), rows
        rows = tuple(
            tuple(x if isinstance(x, str) else decided(x, facts) for x in row) for row in rows
        )
        sizes = joined(sorted(model.rules.sizes, key=str), " and ")
        remarks += [Sentence("These first rows are those for large {}.", sizes)] * (rows != whole)
    head = (Symbol("P" if model.discrete else "Q"), *(x if x is not None else "⋯" for x in states))
    body = ((x if x is not None else "⋮", *row) for x, row in zip(states, rows, strict=True))
    grid = Sentence("{}", Bordered((head, *body))).rewritten(lambda x: subscripted(x, legend))
    return Passage([grid, *remarks])


def with_named_jumps(model: Model) -> tuple[Model, list[Eq]]:
    """The chain with a_k for a long rate of a jump by k, and what that stands for."""
    if (system := model.rules) is None or model.is_listable:
        return model, []
    names: dict[Expr, Expr] = {}
    for move in system.moves:
        if move.over and size(move.rate) > 6 and not move.rate.has(*system.variables):
            letter = model.setting.unused(*"abcd"[len(names) :]).name
            names.setdefault(move.rate, Function(letter)(move.over[0]))
    moves = tuple(replace(x, rate=names.get(x.rate, x.rate)) for x in system.moves)
    legend = [Eq(IndexedBase(x.name)[x.args], rate, evaluate=False) for rate, x in names.items()]
    return replace(model, source=replace(system, moves=moves)) if names else model, legend


def subscripted(expr: Basic, legend: Sequence[Eq]) -> Basic:
    for base in (x.lhs.base for x in legend):
        expr = expr.replace(Function(base.name), base.__getitem__)
    return expr
