"""Names for quantities in a derivation: E[N], Var(N), P(N > 0) and the entries of a vector."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

from sympy import Basic, Expr, Indexed, IndexedBase, Integer, Tuple
from sympy.core.symbol import Str

PI = IndexedBase("pi")


class Quantity(Expr):  # type: ignore[misc]
    """A name that is never evaluated; a derivation records its value beside it."""

    is_commutative = True
    is_number = False

    def __new__(cls, subject: Basic) -> "Quantity":
        made: Quantity = Expr.__new__(cls, subject)
        return made

    @property
    def free_symbols(self) -> set[Basic]:
        return {self}

    def _sympystr(self, printer: Any) -> str:
        shown = printer._print(self.args[0])
        return {Chance: f"P({shown})", Variance: f"Var({shown})"}.get(type(self), f"E[{shown}]")

    def _latex(self, printer: Any) -> str:
        name = {Chance: "P", Variance: "Var"}.get(type(self), "E")
        return rf"\mathrm{{{name}}}\left[{printer._print(self.args[0])}\right]"


class Mean(Quantity):
    """E[subject]."""


class Average(Mean):
    """The mean of a formula over a general law, as part of a result. That law's name is bound."""

    def __new__(cls, formula: Basic, subject: Basic) -> "Average":
        made: Average = Expr.__new__(cls, formula, subject)
        return made

    @property
    def free_symbols(self) -> set[Basic]:
        return set(self.args[0].free_symbols) - {self.args[1]}


class Variance(Quantity):
    """Var(subject)."""


class Chance(Quantity):
    """P(subject)."""


class Applied(Expr):  # type: ignore[misc]
    """An unknown function such as ``p[i, j](t)``: a name, its subscripts and one argument."""

    is_commutative = True
    is_number = False

    def __new__(cls, base: IndexedBase, *indices: Basic) -> "Applied":
        made: Applied = Expr.__new__(cls, base, *map(label, indices))
        return made

    @property
    def base(self) -> IndexedBase:
        return self.args[0]

    @property
    def indices(self) -> tuple[Basic, ...]:
        """The subscripts, and then the argument."""
        return tuple(self.args[1:])


def label(state: Any) -> Basic:
    """A state as a SymPy object. Text stays text: it is never read as a formula."""
    if isinstance(state, Basic):
        return state
    if isinstance(state, tuple):
        return Tuple(*map(label, state))
    if isinstance(state, Integral) and not isinstance(state, bool):
        return Integer(int(state))
    if isinstance(state, frozenset):
        return Str("{" + ", ".join(sorted(map(str, state))) + "}")
    return Str(str(state))


def entry(vector: IndexedBase, state: Hashable) -> Indexed:
    """``vector[state]``; a tuple gives several indices."""
    index = label(state)
    return Indexed(vector, *(index if isinstance(index, Tuple) and len(index) > 1 else [index]))
