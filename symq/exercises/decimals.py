"""Answers in which a decimal stands for a number that was rounded."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal

from flint import ctx, fmpq
from sympy import Add, Basic, Expr, Float, Mul, Rational, S, Symbol, expand, preorder_traversal

from symq.algebra import balls
from symq.algebra.balls import Undefined, Unknown
from symq.algebra.evaluator import Evaluator
from symq.exercises import proofs
from symq.exercises.equality import Trial
from symq.exercises.feedback import Feedback
from symq.exercises.points import simplest_between
from symq.exercises.task import Task
from symq.notation.display import Sentence, joined


def allowing_for_rounding(
    found: Feedback, shape: Basic, decimals: Mapping[Symbol, Decimal], expected: Basic, task: Task
) -> Feedback:
    """The reply to an answer that is `found` to be not exactly right."""
    used = {x: decimals[x] for x in decimals if shape.has(x)}
    if not used or task.tolerance is not None:
        return found
    scale, name = shape.as_coeff_Mul() if isinstance(shape, Expr) else (S.One, shape)
    value = expected.xreplace(task.definitions)
    if name in used and _is_power_of_ten(scale) and not value.free_symbols:
        digits = used[name]
        if (old := found.counterexample) is not None and not len(old):
            typed = Float(scale * _value(digits), max(len(digits.as_tuple().digits), 2))
            found = found._showing(typed)
        if not _rounds_to(value / scale, digits):
            near = _rounds_to(value / scale, digits, units=3) and _is_long(digits)
            return found._with_hints(*[Sentence("This is close. Check the rounding.")] * near)
        if not _is_long(digits):
            return found._with_hints(Sentence("Give at least two significant digits."))
        return Feedback("correct")
    for meanings in _meanings(used, value):
        if Trial(shape, expected, task.defining(meanings)).judged():
            pairs = (
                Sentence("{} for {}", str(used[x]), v)
                for x, v in meanings.items()
                if v != _value(used[x])
            )
            return Feedback("correct")._with_hints(
                Sentence("This takes {}.", joined(pairs, " and "))
            )
    return found


def _value(digits: Decimal) -> Rational:
    return Rational(*digits.as_integer_ratio())


def _is_power_of_ten(x: Rational) -> bool:
    return str(abs(x.p) * x.q).rstrip("0") == "1" and 1 in (abs(x.p), x.q)


def _is_long(digits: Decimal) -> bool:
    return len(digits.as_tuple().digits) >= 2


def _may_be_rounded(digits: Decimal) -> bool:
    """In a formula, 1.0 and 0.50 are exact."""
    return _is_long(digits.normalize()) and len(str(digits)) < 20


def _half_unit(digits: Decimal) -> Rational:
    return Rational(10) ** digits.as_tuple().exponent / 2


def _rounds_to(number: Expr, digits: Decimal, units: int = 1) -> bool:
    margin = units * _half_unit(digits)
    with ctx.workprec(200 + 4 * len(digits.as_tuple().digits)), suppress(Undefined, Unknown):
        value = Evaluator({}, 100_000)(number, {})
        low, high = (fmpq(x.p, x.q) for x in (_value(digits) - margin, _value(digits) + margin))
        return balls.order(low, value) <= 0 <= balls.order(high, value)
    return False


def _meanings(used: Mapping[Symbol, Decimal], expected: Expr) -> Iterator[dict[Symbol, Expr]]:
    """Numbers that round to the decimals: those of the right answer, or simple fractions."""
    if len(used) > 30 or not proofs.is_tame(expected):
        return
    exact = {x: _value(digits) for x, digits in used.items()}
    long = {x: digits for x, digits in used.items() if _may_be_rounded(digits)}
    simple = {x: simplest(digits) for x, digits in long.items()}
    constants = list(_constants(expected))
    own = {
        x: next((c for c in constants if _rounds_to(c, digits)), exact[x])
        for x, digits in long.items()
    }
    mixed = {x: simple[x] if own[x] == exact[x] else own[x] for x in long}
    tried = [{x: exact[x] for x in long}]
    for choice in (own, simple, mixed):
        if choice not in tried:
            tried.append(choice)
            yield exact | choice


def simplest(digits: Decimal) -> Rational:
    """The fraction that a decimal in a formula stands for."""
    if not _may_be_rounded(digits):
        return _value(digits)
    ends = (_value(digits) + side * _half_unit(digits) for side in (-1, 1))
    found = simplest_between(*(fmpq(x.p, x.q) for x in ends))
    # Any decimal is near some fraction. Only one that is much shorter is evidence.
    telling = found.q**2 * 2 * _half_unit(digits) <= S.Half
    return Rational(int(found.p), int(found.q)) if telling else _value(digits)


def _constants(formula: Expr) -> Iterator[Expr]:
    for form in (formula, expand(formula, power_exp=False, power_base=False)):
        for node in preorder_traversal(form):
            if isinstance(node, Add | Mul):
                node = node.as_independent(*formula.free_symbols, as_Add=node.is_Add)[0]
            if isinstance(node, Expr) and node.is_number:
                yield from (node, -node, 1 / node) if node != 0 else ()
