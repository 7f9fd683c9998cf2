"""Whether two expressions are equal: by algebra if possible, and else at sample points."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from sympy import (
    Basic,
    Dummy,
    Eq,
    Expr,
    FallingFactorial,
    Integer,
    Lambda,
    Mul,
    Pow,
    Product,
    Rational,
    RisingFactorial,
    S,
    Sum,
    Symbol,
    default_sort_key,
    factorial,
    factorint,
    gamma,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean, BooleanFunction

from symq.algebra.cases import BRANCHING, cases, resolved
from symq.algebra.factorials import aligned
from symq.algebra.facts import Facts
from symq.algebra.numeric import numeric
from symq.algebra.ring import as_quotient, cancelled, factors
from symq.algebra.roots import rationalized
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.errors import NoClosedFormError

_POINTS = 3
_TRIES = 1500
_DIGITS = 20
_LONG = 1500


def is_zero(expr: Expr, facts: Facts) -> bool:
    """True only if algebra shows that `expr` vanishes under the facts."""
    if expr.is_Atom or expr.has(*UNDEFINED):
        return bool(expr == 0)
    if expr.has(*BRANCHING):
        return all(c.value for c in cases(lambda f: _vanishes(resolved(expr, f), f), facts))
    return _vanishes(expr, facts)


def _vanishes(expr: Expr, facts: Facts) -> bool:
    try:
        return bool(normal_form(expr, facts) == 0)
    except ZeroDivisionError:
        return False


def normal_form(expr: Expr, facts: Facts) -> Expr:
    """`expr` over as few independent powers, factorials and products as can be found."""
    expr = pinned(facts.settle(expr), facts)
    expr = expr.replace(
        lambda x: isinstance(x, AppliedUndef), lambda x: x.func(*map(cancelled, x.args))
    )
    alike: dict[Expr, Expr] = {}  # sums that differ only in the name of their index
    changes = {}
    for node in sorted(expr.atoms(Sum), key=default_sort_key):
        constant, term = node.function.as_independent(*node.variables, as_Add=False)
        bare = Sum(term, *node.limits)
        changes[node] = constant * alike.setdefault(bare.as_dummy(), bare)
    expr = expr.xreplace(changes)
    closed = {node: node for node in expr.atoms(Sum)}
    expr = _peeled(expr.xreplace(closed))
    plain = {f: _as_factorials(f) for f in expr.atoms(RisingFactorial, FallingFactorial, gamma)}
    expr = aligned(expr.xreplace(closed | plain))
    powers = (power for power in expr.atoms(Pow) if not power.exp.is_Integer)
    expr = expr.xreplace(closed | {power: _split_power(power, facts) for power in powers})
    # A second pass sees what the first one's return to SymPy has merged, such as sqrt(x + 1)**2.
    ring, top, bottom = as_quotient(expr)
    roots = any(g.is_Pow and g.exp.is_number for g in ring.generators) or expr.has(S.ImaginaryUnit)
    return (cancelled(rationalized(ring.expr(top))) if roots else ring.expr(top)) / ring.expr(
        bottom
    )


def pinned(expr: Expr, facts: Facts) -> Expr:
    """Put in the value of each integer that two inequalities pin down."""
    for gap, strict in facts.bounds:
        gap = gap - 1 if strict else gap
        relevant = facts.is_integer(gap) and gap.free_symbols & expr.free_symbols
        if relevant and facts.is_nonnegative(-gap):
            facts = facts.given(Eq(gap, 0))
            expr = instantiated(expr, facts.solved)
    return expr


def _as_factorials(node: Expr) -> Expr:
    if isinstance(node, gamma):
        return factorial(node.args[0] - 1)
    x, k = node.args
    if x.is_Integer and x <= 0:
        return node
    if isinstance(node, RisingFactorial):
        return factorial(x + k - 1) / factorial(x - 1)
    return factorial(x) / factorial(x - k)


def _peeled(expr: Expr) -> Expr:
    """Write running products that differ by a few factors through the shortest of them."""
    running = sorted((p for p in expr.atoms(Product) if len(p.limits) == 1), key=default_sort_key)
    changes = {}
    for node in running:
        index, low, high = node.limits[0]
        same = (p for p in running if p.function == node.function and p.limits[0][1] == low)
        extra = max((high - p.limits[0][2] for p in same), key=lambda x: x if x.is_Integer else 0)
        if extra.is_Integer and extra > 0:
            last = (node.function.xreplace({index: high - i}) for i in range(extra))
            changes[node] = Mul(Product(node.function, (index, low, high - extra)), *last)
    return expr.xreplace({node: node for node in expr.atoms(Sum)} | changes)


def _split_power(power: Pow, facts: Facts) -> Expr:
    """``(2*x/y)**n`` as ``2**n * x**n * y**-n``, where that is valid."""
    if power.base == 0:
        return power
    number, parts = factors(power.base)
    whole = facts.is_integer(power.exp)
    signed = [(part, e, facts.sign(part)) for part, e in parts]
    if not whole and not (all(sign for *_, sign in signed) and facts.is_positive(power.base)):
        return power
    number *= Mul(*(S(sign or 1) ** e for _, e, sign in signed))
    primes = [(Integer(p), e) for p, e in factorint(number.p, limit=10**4).items()]
    primes += [(Integer(p), -e) for p, e in factorint(number.q, limit=10**4).items()]
    bases = primes + [((sign or 1) * part, e) for part, e, sign in signed]
    return Mul(*(base ** (e * power.exp) for base, e in bases))


@dataclass(frozen=True)
class Comparison:
    """Whether a relation holds (None if that could not be tested), and how that is known."""

    holds: bool | None
    proved: bool = False
    counterexample: dict[Basic, Basic] | None = None


def compare(relation: Relational, facts: Facts) -> Comparison:
    """Test an equation or inequality for all values that the facts admit."""
    if relation.has(*UNDEFINED):
        return Comparison(False)
    if isinstance(relation, Eq) and not any(side.is_infinite for side in relation.args):
        # Algebra knows nothing of a defined root, and would only multiply a long formula out.
        hopeless = relation.has(Lambda) and relation.count_ops() > _LONG
        if not hopeless and is_zero(relation.lhs - relation.rhs, facts):
            return Comparison(True, proved=True)
    elif relation.lhs == relation.rhs if isinstance(relation, Eq) else facts.decide(relation):
        return Comparison(True, proved=True)
    agreed = 0
    for point in sample_points(relation, facts):
        truth = holds_at(relation, point)
        if truth is False:
            return Comparison(False, counterexample=point)
        agreed += bool(truth)
        if agreed == _POINTS:
            break
    return Comparison(True if agreed else None)


def holds_at(condition: Boolean, point: dict[Basic, Basic]) -> bool | None:
    """The truth of `condition` at a point; None where it has no value."""
    if isinstance(condition, BooleanFunction):
        truths = [holds_at(part, point) for part in condition.args]
        return None if None in truths else bool(condition.func(*truths))
    if not isinstance(condition, Relational):
        return bool(condition)
    try:
        left, right = (instantiated(side, point) for side in condition.args)
        if left.has(*UNDEFINED) or right.has(*UNDEFINED) or (left - right).free_symbols:
            return None
        if not (left.is_Rational and right.is_Rational):
            left, right = numeric(left, _DIGITS), numeric(right, _DIGITS)
            tolerance = (abs(left) + abs(right)) / 10 ** (_DIGITS - 6) + Rational(1, 10**60)
            if left.is_finite and right.is_finite and abs(left - right) <= tolerance:
                left = right
        return bool(condition.func(left, right))
    except (NoClosedFormError, ZeroDivisionError, ValueError, TypeError):
        return None


def sample_points(expr: Basic, facts: Facts) -> Iterator[dict[Basic, Basic]]:
    """Seeded admissible values, in small numbers, for the symbols and functions of `expr`."""
    generator = random.Random(0)
    everything = (expr, *facts.conditions)
    symbols = sorted({x for e in everything for x in e.free_symbols}, key=default_sort_key)
    functions = {f.func: len(f.args) for e in everything for f in e.atoms(AppliedUndef)}
    # Conditions with a series in them are dear, so they come last.
    conditions = sorted(facts.conditions, key=lambda condition: condition.has(Sum))
    numbers = [abs(int(x)) for c in conditions for x in c.atoms(Integer) if abs(x) > 6]
    seen, found = [], 0
    for attempt in range(_TRIES):
        point: dict[Basic, Basic] = {
            f: _function(generator, functions[f]) for f in sorted(functions, key=str)
        }
        point |= {x: _value(generator, x, facts, attempt, numbers) for x in symbols}
        point |= {x: instantiated(value, point) for x, value in facts.solved.items()}
        if point in seen:
            continue
        seen.append(point)
        if all(_admits(x, point[x], facts) for x in facts.solved) and all(
            holds_at(condition, point) for condition in conditions
        ):
            yield point
            found += 1
        if found == 4 * _POINTS or not point:
            return


def _admits(symbol: Symbol, value: Expr, facts: Facts) -> bool:
    whole = value.is_Integer or not facts.is_integer(symbol)
    return bool(whole and (value.is_positive or not Facts().is_positive(symbol)))


def _value(
    generator: random.Random, symbol: Symbol, facts: Facts, attempt: int, numbers: list[int]
) -> Rational:
    bare = Facts(variables=facts.variables)
    if facts.is_integer(symbol):
        least = 1 if bare.is_positive(symbol) else 0 if bare.is_nonnegative(symbol) else -3
        centre = generator.choice([0, *numbers]) if attempt > 30 else 0
        if centre:
            return Integer(centre + generator.randint(-3, 5))
        return Integer(generator.randint(least, 6 + attempt // 100))
    value = Rational(generator.randint(1, 9), generator.randint(1, 9))
    if attempt > 40:
        value *= Rational(10) ** generator.choice((0, -1, -1, -2, 1, 2))
    negative = symbol.is_nonpositive or (not bare.is_nonnegative(symbol) and attempt % 2)
    return -value if negative else value


def _function(generator: random.Random, arity: int) -> Lambda:
    """A positive function that varies, and tends to a constant."""
    xs = tuple(Dummy() for _ in range(arity))
    scale = generator.choice((1, 3, 9)) * Rational(generator.randint(3, 5), 4)
    return Lambda(xs, scale * (1 + 1 / (generator.randint(1, 4) + sum(x**2 for x in xs))))
