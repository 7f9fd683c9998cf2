"""The usual measures of a model, side by side."""

from collections.abc import Iterator, Mapping, Sequence

from sympy import Expr
from sympy.logic.boolalg import Boolean

from symq.derivation.work import Derived, Work
from symq.notation.display import Sentence


class Summary(Derived, Mapping[str, Expr]):
    """A read-only dict from the name of a measure to its value, which displays as a table."""

    def __init__(self, title: Sentence, values: Mapping[str, Expr], condition: Boolean) -> None:
        self._title, self._values, self.condition = title, dict(values), condition

    def __getitem__(self, name: str) -> Expr:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def _lines(self) -> Sequence[Sentence]:
        lines = [Sentence(f"{name}:" + "  {}", value) for name, value in self.items()]
        return [self._title, *(self._work or Work()).presented(lines, self.condition)]
