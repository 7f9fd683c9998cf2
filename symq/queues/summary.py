"""The usual measures of a model, side by side."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sympy import Expr
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import size
from symq.derivation.work import Derived, Work
from symq.notation.display import Sentence

_LONGEST = 36


class Row(NamedTuple):
    """A measure. Where its value is long, the table shows it `through` other measures."""

    name: str
    symbol: Expr
    value: Expr
    through: Expr | None = None


class Summary(Derived, Mapping[str, Expr]):
    """A read-only dict from the name of a measure to its value, which displays as a table."""

    def __init__(self, title: Sentence, rows: Sequence[Row], condition: Boolean) -> None:
        self._title, self._rows, self.condition = title, {row.name: row for row in rows}, condition

    def __getitem__(self, name: str) -> Expr:
        return self._rows[name].value

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _lines(self) -> Sequence[Sentence]:
        work = self._work or Work()
        names = {alias.expr: alias.name for alias in work.aliases()}
        lines = []
        for name, symbol, value, through in self._rows.values():
            short = value.xreplace(names)
            general = short.args[-1][0] if short.is_Piecewise else short
            shown = through if through is not None and size(general) > _LONGEST else value
            if short == symbol or (short.is_Piecewise and {x for x, _ in short.args} == {symbol}):
                lines.append(Sentence(f"{name}:" + "  {}", value))
            else:
                lines.append(Sentence(f"{name}:" + "  {} = {}", symbol, shown))
        return [self._title, *work.presented(lines, self.condition)]
