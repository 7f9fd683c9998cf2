"""Balance equations near the first states, where they can refute what general ones cannot."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

from sympy import Dummy, Expr, Indexed, Sum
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
        gaps.append(gap.xreplace({name: weight(name.indices) for name in gap.atoms(Indexed)}))
    unknowns = sorted({x for gap in gaps for x in gap.atoms(Dummy)}, key=lambda x: x.dummy_index)
    try:
        return Elimination(gaps, unknowns, facts).necessary()
    except NoClosedFormError:
        return None
