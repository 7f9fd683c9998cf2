"""A proof that all states lead to one, so that there is at most one stationary law."""

from functools import partial
from itertools import islice, permutations

from sympy import Add, And, Eq, Mul

from symq.algebra.cases import cases, resolved
from symq.algebra.conditions import positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import pinned
from symq.chains.rules import Move, RuleSystem, State

_MOST_ORDERS = 24


def lowest_state(system: RuleSystem, facts: Facts) -> State | None:
    """The one state without a move that lowers some weighted sum of the variables."""
    if any(low.is_infinite for _, low, _ in system.spans):
        return None
    size = len(system.spans)
    orders = islice(permutations(3**k for k in range(size)), _MOST_ORDERS)
    inside = system.inside(facts)
    for weights in [(1,) * size, *orders]:

        def drop(move: Move, weights: tuple[int, ...] = weights) -> bool:
            each = zip(weights, system.variables, move.target, strict=True)
            return inside.is_positive(Add(*(w * (x - y) for w, x, y in each)))

        downward = [move for move in system.moves if not move.over and drop(move)]
        stuck = cases(partial(_all_off, downward, system), inside)
        states = {
            _only_state(system, x.facts) for x in stuck if x.value and not x.facts.impossible()
        }
        if len(states) == 1 and None not in states:
            return states.pop()
    return None


def _all_off(moves: list[Move], system: RuleSystem, facts: Facts) -> bool:
    return not any(_is_on(move, system, facts) for move in moves)


def _is_on(move: Move, system: RuleSystem, facts: Facts) -> bool:
    if not facts.require(resolved(And(move.guard, system.contains(move.target)), facts)):
        return False
    # A factor such as 1 - p is taken not to vanish, as everywhere in a generic formula.
    rate = resolved(move.rate, facts)
    varying = Mul(*(x for x in Mul.make_args(rate) if x.has(*system.variables)))
    return bool(rate != 0) and (
        facts.is_positive(-varying) or facts.require(positive_when(varying, facts))
    )


def _only_state(system: RuleSystem, facts: Facts) -> State | None:
    """The state to which the facts tie the variables, if they do."""
    values = {}
    for x, low, high in system.spans:
        for end in (end for end in (low, high) if not end.is_infinite and facts.decide(Eq(x, end))):
            values[x] = end
    fixed = facts.given(*(Eq(x, value) for x, value in values.items()))
    for gap in (x.lhs - x.rhs for x in And.make_args(system.where) if isinstance(x, Eq)):
        if len(free := [x for x in system.variables if gap.has(x) and x not in values]) == 1:
            (x,), rest = free, gap.xreplace(values)
            values[x] = (x - rest / rest.diff(x)).expand()
    state = tuple(values[x] if x in values else pinned(x, fixed) for x in system.variables)
    return None if any(x.has(*system.variables) for x in state) else state
