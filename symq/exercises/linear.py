"""Linear equations in exact numbers, and what follows from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from flint import fmpq
from sympy import Basic, Indexed, Integer, Sum
from sympy.core.symbol import Str

from symq.algebra import balls
from symq.algebra.balls import Unknown, Value
from symq.algebra.evaluator import Evaluator, Point

# The coefficient of each unknown, which is a tuple of its base and its indices, or a series.
Form: TypeAlias = dict[Any, Value]
CONSTANT = 1


@dataclass(frozen=True)
class Series:
    """An infinite sum at a point. It counts as an unknown of its own."""

    formula: Sum
    point: tuple[tuple[str, str], ...]


def linear_form(expr: Basic, at: Point, value: Evaluator) -> Form:
    """Raises `Unknown` if `expr` is not linear in its indexed unknowns."""
    if not expr.has(Indexed):
        return combined([(fmpq(1), {CONSTANT: _rational(expr, at, value)})])
    if isinstance(expr, Indexed):
        indices = (
            i if isinstance(i, Str) else Integer(balls.whole(value(i, at))) for i in expr.indices
        )
        return {(expr.base, *indices): fmpq(1)}
    if expr.is_Add:
        return combined((fmpq(1), linear_form(term, at, value)) for term in expr.args)
    if expr.is_Mul and len(inner := [x for x in expr.args if x.has(Indexed)]) == 1:
        scale = fmpq(1)
        for factor in (x for x in expr.args if x is not inner[0]):
            scale *= _rational(factor, at, value)
        return combined([(scale, linear_form(inner[0], at, value))])
    if not isinstance(expr, Sum) or len(expr.limits) > 1:
        raise Unknown
    index, *ends = expr.limits[0]
    low, high = (value(end, at) for end in ends)
    if isinstance(high, float):
        fixed = sorted((x.name, str(at[x])) for x in expr.free_symbols & at.keys())
        return {Series(expr.as_dummy(), tuple(fixed)): fmpq(1)}
    if balls.whole(high) - balls.whole(low) > 1000:
        raise Unknown
    places = range(balls.whole(low), balls.whole(high) + 1)
    return combined(
        (fmpq(1), linear_form(expr.function, at | {index: fmpq(k)}, value)) for k in places
    )


def _rational(expr: Basic, at: Point, value: Evaluator) -> Value:
    """An irrational part is rounded before it is combined, so that x and 1 - x still add up."""
    if balls.is_exact(found := value(expr, at)):
        return found
    if expr.is_Add or expr.is_Mul:
        result = fmpq(int(expr.is_Mul))
        for part in (_rational(x, at, value) for x in expr.args):
            result = result + part if expr.is_Add else result * part
        return result
    if expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) < 100:
        return balls.power(_rational(expr.base, at, value), fmpq(int(expr.exp)))
    mantissa, exponent = balls.real(found).mid().man_exp()
    if abs(exponent) > 5000:
        raise Unknown
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def combined(parts: Iterable[tuple[Value, Form]]) -> Form:
    result: Form = {}
    for scale, form in parts:
        for name, coefficient in form.items():
            result[name] = result.get(name, 0) + scale * coefficient
    return {name: x for name, x in result.items() if x != 0}


class Span:
    """All combinations of some forms, kept in echelon form."""

    def __init__(self, forms: Iterable[Form]) -> None:
        self.rows: dict[Any, Form] = {}
        for form in forms:
            if rest := self._reduced(form):
                pivot = max(rest, key=lambda x: (x != CONSTANT, _size(x)))
                self.rows[pivot] = combined([(1 / rest[pivot], rest)])

    def _reduced(self, form: Form) -> Form:
        form = combined([(fmpq(1), form)])
        for pivot, row in self.rows.items():
            if pivot in form:
                form = combined([(fmpq(1), form), (-form[pivot], row)])
        return form

    def has(self, form: Form) -> bool:
        return not self._reduced(form)

    def solution_failing(self, form: Form) -> Form:
        """Values at which all forms of the span vanish, and this other one does not."""
        rest = self._reduced(form)
        values = {CONSTANT: fmpq(1)}
        if CONSTANT not in rest:
            values[min(rest, key=_size)] = fmpq(1)
        for pivot, row in reversed(self.rows.items()):
            values[pivot] = -sum(
                (c * values.get(x, 0) for x, c in row.items() if x != pivot), fmpq(0)
            )
        return values


def _size(name: Any) -> tuple[int, str]:
    indices = name[1:] if isinstance(name, tuple) else ()
    return sum(abs(int(i)) for i in indices if i.is_Integer), "".join(
        getattr(i, "name", "") for i in indices
    )
