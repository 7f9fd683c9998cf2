"""Balance equations near the first states, where they can refute what general ones cannot."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import permutations, product
from operator import le

from sympy import Add, Dummy, Expr, Indexed, Mul, Or, S, Sum, expand
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.positive_roots import Elimination
from symq.algebra.substitution import instantiated
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, State
from symq.chains.showing import first_states
from symq.derivation.equations import Equation
from symq.errors import NoClosedFormError

_MOST_WAYS = 6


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
        weights = {name: weight(name.indices) for name in sorted(gap.atoms(Indexed), key=str)}
        own = min(record.equation.lhs.atoms(Indexed), key=str, default=None)
        gaps.append(expand(facts.settle(gap).xreplace(weights) / weights.get(own, 1)))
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


def products_need(
    condition: Boolean, model: Model, system: RuleSystem, records: Sequence[Equation]
) -> tuple[bool, Equation | None]:
    """Whether any product needs the `condition`, and the last equation that was used for that."""
    open_ways = [model.facts]
    for states, weight in _patches(system, model.facts):
        if not (equations := list(instances(records, system, states, model.facts))):
            continue
        # Each way that is still open is tried by itself, with its equalities put in.
        open_ways = [
            narrower
            for known in open_ways
            for narrower in _narrowed(known, necessary(equations, weight, known))
            if not narrower.decide(condition)
        ]
        if not open_ways:
            return True, equations[-1]
    return False, None


def _narrowed(known: Facts, needed: Boolean | None) -> list[Facts]:
    if needed is None or len(Or.make_args(needed)) > _MOST_WAYS:
        return [known]
    ways = (known.given(way) for way in sorted(Or.make_args(needed), key=str) if way is not S.false)
    return [way for way in ways if not way.impossible()]


def _patches(
    system: RuleSystem, facts: Facts
) -> Iterator[tuple[Sequence[State], Callable[[State], Expr]]]:
    """Strips along the axes and corners, each with a general product in unknowns that suit it."""
    axes = range(len(system.spans))
    near, lows = first_states(system, facts, 16 * axes[-1]), [low for _, low, _ in system.spans]
    unknown = cache(lambda i, k: Dummy(positive=True))

    def by_values(state: State) -> Expr:
        return Mul(*(unknown(i, k) for i, k in enumerate(state) if k != lows[i]))

    def by_ratios(state: State) -> Expr:
        return Mul(*(unknown(i, j) for i, k in enumerate(state) for j in range(lows[i], k)))

    for axis in axes if all(low.is_Integer for low in lows) else ():
        reach = [low + (3 if i == axis else 1) for i, low in enumerate(lows)]
        yield [x for x in near if all(facts.decide(y) for y in map(le, x, reach))], by_ratios
    for count in (6, 10):
        yield near[: count * axes[-1]], by_values
