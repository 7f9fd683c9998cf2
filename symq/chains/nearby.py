"""Balance equations near the first states, where they can refute what general ones cannot."""

from collections.abc import Callable, Iterator, Sequence
from itertools import permutations, product

from sympy import Add, Dummy, Expr, Indexed, Sum, expand
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.positive_roots import Elimination
from symq.algebra.substitution import instantiated
from symq.chains.rules import RuleSystem, State
from symq.derivation.equations import Equation
from symq.errors import NoClosedFormError


def instances(
    records: Sequence[Equation], system: RuleSystem, states: Sequence[State], facts: Facts
) -> Iterator[Equation]:
    """The equations that the families are sure to have at these states, and at fixed ones."""
    for record, state in product(records, states):
        point = dict(zip(system.variables, state, strict=True))
        equation = record.equation.func(
            *(instantiated(x, point) for x in record.equation.args), evaluate=False
        )
        whole = all(i.is_Integer for name in equation.atoms(Indexed) for i in name.indices)
        if whole and not equation.has(Sum) and facts.decide(instantiated(record.where, point)):
            yield Equation(equation)


def necessary(
    equations: Sequence[Equation], weight: Callable[[State], Expr], facts: Facts
) -> Boolean | None:
    """A condition for positive weights, which are formulas in dummies, to solve the equations."""
    gaps = []
    for record in dict.fromkeys(equations):
        gap = record.equation.lhs - record.equation.rhs
        weights = {name: weight(name.indices) for name in gap.atoms(Indexed)}
        own = min(record.equation.lhs.atoms(Indexed), key=str, default=None)
        gaps.append(expand(gap.xreplace(weights) / weights.get(own, 1)))
    gaps = _shortened(gaps)
    unknowns = sorted({x for gap in gaps for x in gap.atoms(Dummy)}, key=lambda x: x.dummy_index)
    try:
        return Elimination(gaps, unknowns, facts).necessary()
    except NoClosedFormError:
        return None


def _shortened(gaps: list[Expr]) -> list[Expr]:
    """An equivalent system.

    Equations of neighbors share most terms, so their differences factor.
    """
    gaps, changed = list(gaps), True
    while changed:
        changed = False
        for i, j in permutations(range(len(gaps)), 2):
            for other in (gaps[i] - gaps[j], gaps[i] + gaps[j]):
                if len(Add.make_args(other)) < len(Add.make_args(gaps[i])):
                    gaps[i], changed = other, True
    return gaps
