"""One step of a derivation: a sentence, its equations, and what is needed to recheck them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from sympy import Basic, Derivative, Indexed, S, Symbol
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.notation.display import Sentence
from symq.notation.layout import Row, text_rows
from symq.notation.quantities import Applied, Quantity

# A step shows this many equations of a large model, and says how many follow.
MOST_EQUATIONS = 8


@dataclass(frozen=True)
class Scope:
    """What the equations of a step may assume, and the values of the unknowns in them.

    A key of `known` is a name with its value, or the name of a family (the pi of ``pi[n]``) with
    a function of the indices and arguments.
    """

    facts: Facts = field(default_factory=Facts)
    known: Mapping[Basic, Any] = field(default_factory=dict)
    meanings: tuple[Callable[[Basic], Mapping[Any, Any]], ...] = ()

    def values(self, expr: Basic) -> dict[Basic, Basic]:
        """The value of each unknown in `expr` that has one."""
        found = {}
        for name in expr.atoms(Symbol, Indexed, Quantity, Applied):
            if name in self.known:
                found[name] = self.known[name]
            elif isinstance(name, Indexed | Applied) and name.base in self.known:
                found[name] = self.known[name.base](*map(self.solved, name.indices))
        return found

    def solved(self, expr: Basic) -> Basic:
        """`expr` with the solution put in."""
        expr = expr.xreplace({x: self.known[x] for x in expr.atoms(Symbol) if x in self.known})
        changes = self.values(expr)
        for slope in expr.atoms(Derivative):
            changes[slope] = slope.expr.xreplace(changes).diff(*slope.variables)
        expr = instantiated(expr.xreplace(changes), {}) if changes else expr
        for _ in range(2):  # a name may be defined through another
            expr = instantiated(expr, given) if (given := self.given(expr)) else expr
        return expr

    def given(self, expr: Basic) -> dict[Any, Any]:
        """The values of the names that stand for a given law or for a defined number."""
        names = {
            x: v for x, v in self.known.items() if isinstance(x, Symbol | type) and expr.has(x)
        }
        return {k: v for meanings in self.meanings for k, v in meanings(expr).items()} | names


class Ranged(Protocol):
    @property
    def equation(self) -> Relational: ...
    @property
    def where(self) -> Boolean: ...


@dataclass(frozen=True, repr=False)
class Step:
    """A sentence and the equations that it announces.

    Attributes
    ----------
    text : the sentence.
    equations : unevaluated SymPy relations.
    ranges : for each equation, where it holds.
    theorem : the theorem that the step cites, if any.
    """

    sentence: Sentence
    equations: tuple[Relational, ...] = ()
    ranges: tuple[Boolean, ...] = ()
    theorem: str | None = None
    omitted: int = 0
    verbatim: bool = False  # the model's own equations are shown without abbreviations
    scope: Scope = field(default_factory=Scope, compare=False)

    @property
    def text(self) -> str:
        return str(self.sentence)

    def rows(self) -> list[Row]:
        """Each equation with its range."""
        ranges = (*self.ranges, *[S.true] * len(self.equations))
        return [Row(*pair) for pair in zip(self.equations, ranges, strict=False)]

    def notes(self) -> list[Sentence]:
        """What stands in place of the equations that are left out."""
        return [Sentence(f"and {self.omitted:,} more")] if self.omitted else []

    def __repr__(self) -> str:
        lines = [*text_rows(self.rows()), *map(str, self.notes())]
        return "\n".join([self.text, *("    " + line for line in lines)])

    def __getstate__(self) -> dict[str, Any]:
        """Functions cannot be pickled, so the values that this step uses stand in for them."""
        known: dict[Basic, Basic] = {}
        for row in self.rows():
            for expr in row:
                known |= self.scope.values(expr)
                plain = {x: v for x, v in known.items() if isinstance(x, Symbol)}
                known |= self.scope.values(expr.xreplace(plain))
                known |= self.scope.given(expr.xreplace(known)) | self.scope.given(expr)
        return vars(self) | {"scope": Scope(self.scope.facts, known)}


def step(
    sentence: str | Sentence,
    equations: Iterable[Ranged] = (),
    *,
    theorem: str | None = None,
    verbatim: bool = False,
    out_of: int | None = None,
) -> Step:
    """A step. `out_of` is the size of a system of which only the first equations are read."""
    records = []
    for record in equations:
        records.append(record)
        if out_of is not None and out_of > MOST_EQUATIONS + 1 and len(records) == MOST_EQUATIONS:
            break
    return Step(
        Sentence(sentence) if isinstance(sentence, str) else sentence,
        tuple(record.equation for record in records),
        tuple(record.where for record in records),
        theorem,
        out_of - len(records) if out_of is not None and out_of > MOST_EQUATIONS + 1 else 0,
        verbatim,
    )
