"""The value of a formula at a point, in ball arithmetic and with a bound on the work."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from flint import acb, ctx, fmpq
from sympy import (
    And,
    Basic,
    Expr,
    Integral,
    Not,
    Or,
    Piecewise,
    Product,
    Rational,
    RootSum,
    S,
    Sum,
    binomial,
    factorial,
    hyper,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symq.algebra import balls
from symq.algebra.ball_series import Diverges, integral, series
from symq.algebra.balls import INFINITY, Undefined, Unknown, Value, is_exact, is_whole, kept
from symq.algebra.cases import BRANCHING
from symq.algebra.defined import Defined
from symq.algebra.numeric import numeric
from symq.algebra.substitution import instantiated
from symq.errors import SymqError

Point: TypeAlias = dict[Any, Any]  # a `Value` for each symbol, and a `Lambda` for each function
_STEPS_AT_A_POINT = 60_000
_SIGNS = {"==": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


class NoBranch(Undefined):
    """None of the cases of a formula applies."""


class Evaluator:
    """It reads a formula without building any: nothing in it can make SymPy work.

    A symbol that a point lacks is taken from the `definitions`. When the `steps` are used up,
    every value is `Unknown`.
    """

    def __init__(self, definitions: Mapping[Any, Expr], steps: int) -> None:
        self.definitions, self.steps, self._floor = definitions, steps, 0

    def __call__(self, expr: Basic, point: Point) -> Value:
        """A number, or the truth of a condition."""
        self._floor = max(0, self.steps - _STEPS_AT_A_POINT)
        return self._value(expr, point)

    def _spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < self._floor:
            raise Unknown

    def _value(self, expr: Basic, at: Point) -> Value:
        self._spend(1)
        if expr.is_Symbol:
            if expr in at or expr in self.definitions:
                return at[expr] if expr in at else self._value(self.definitions[expr], at)
            raise Unknown
        if expr.is_Rational:
            return fmpq(expr.p, expr.q)
        if expr.is_Add or expr.is_Mul:
            return self._combined([self._value(x, at) for x in expr.args], adding=expr.is_Add)
        if expr.is_Pow:
            return self._power(expr, at)
        if isinstance(expr, Relational | And | Or | Not) or expr is S.true or expr is S.false:
            return self._truth(expr, at)
        if isinstance(expr, Piecewise):
            for value, test in expr.args:
                if self._value(test, at):
                    return self._value(value, at)
            raise NoBranch
        if isinstance(expr, Sum | Product | Integral):
            return self._over(expr, expr.limits, at)
        return self._applied(expr, at) if expr.args else _constant(expr)

    def _combined(self, parts: list[Value], *, adding: bool) -> Value:
        if infinite := [x for x in parts if isinstance(x, float)]:
            signs = [balls.sign(x) for x in (infinite if adding else parts)]
            if 0 in signs or (adding and len(set(signs)) > 1):
                raise Undefined
            return INFINITY * (signs[0] if adding else (-1) ** signs.count(-1))
        result = parts[0]
        for part in parts[1:]:
            result = kept(result + part if adding else result * part)
            self._spend(result.height_bits() // 500 if is_exact(result) else ctx.prec // 2000)
        return result

    def _power(self, expr: Expr, at: Point) -> Value:
        if isinstance(expr.base, factorial) and expr.exp.is_Integer and expr.exp < 0:
            argument = self._value(expr.base.args[0], at)
            if is_whole(argument) and argument < 0:
                return fmpq(0)
        result = kept(balls.power(self._value(expr.base, at), self._value(expr.exp, at)))
        self._spend(result.height_bits() // 1000 if is_exact(result) else ctx.prec // 100)
        return result

    def _truth(self, expr: Basic, at: Point) -> bool:
        if isinstance(expr, Relational):
            try:
                left, right = (self._value(side, at) for side in expr.args)
            except Diverges:
                if expr.rhs is not S.Infinity:
                    raise
                left = right = INFINITY
            equal = expr.rel_op in ("==", "!=") and balls.same(left, right)
            return (0 if equal else balls.order(left, right)) in _SIGNS[expr.rel_op]
        if isinstance(expr, Not):
            return not self._value(expr.args[0], at)
        if not expr.args:
            return bool(expr)
        return (all if isinstance(expr, And) else any)(self._value(x, at) for x in expr.args)

    def _applied(self, expr: Basic, at: Point) -> Value:
        if isinstance(expr, Defined | RootSum) or type(expr).__name__ == "ComplexRootOf":
            return self._in_digits(expr, at)
        name, cheap = type(expr).__name__, isinstance(expr, (*BRANCHING, AppliedUndef))
        self._spend(1 if cheap else 3 + ctx.prec**2 // 100_000)
        if isinstance(expr, hyper):
            above, below = ([self._value(x, at) for x in row] for row in (expr.ap, expr.bq))
            self._spend(100 * len(above + below))
            return kept(balls.hypergeometric(above, below, self._value(expr.argument, at)))
        if not (expr.func in at if isinstance(expr, AppliedUndef) else name in balls.FUNCTIONS):
            raise Unknown
        args = [self._value(x, at) for x in expr.args]
        if isinstance(expr, AppliedUndef):
            f = at[expr.func]
            if len(f.variables) != len(args):
                raise Unknown
            return self._value(f.expr, dict(zip(f.variables, args, strict=True)))
        if isinstance(expr, binomial) and is_whole(args[0]) and args[0] < 0:
            weights = expr.args[0].as_coeff_Add()[1].as_coefficients_dict().values()
            if any(x > 0 for x in weights):
                raise Unknown  # at the edge of its range, conventions differ
        if name not in ("Min", "Max") and any(isinstance(x, float) for x in args):
            raise Unknown
        result = balls.FUNCTIONS[name](*args)
        self._spend(result.height_bits() // 100 if is_exact(result) else 5)
        return result if isinstance(result, float) else kept(result)

    def _in_digits(self, expr: Expr, at: Point) -> Value:
        """Roots that symq defined itself. Text never gives these."""
        self._spend(3000)
        values = {x: self._value(x, at) for x in expr.free_symbols}
        if not all(map(is_exact, values.values())):
            raise Unknown
        exact = {x: Rational(int(v.p), int(v.q)) for x, v in values.items()}
        functions = {f.func: at[f.func] for f in expr.atoms(AppliedUndef)}
        try:
            parts = numeric(instantiated(expr, exact | functions), 30).as_real_imag()
        except (SymqError, ArithmeticError):
            raise Unknown from None
        if not all(part.is_Number and part.is_finite for part in parts):
            raise Unknown
        return acb(*map(str, parts)) * acb("1 +/- 1e-25") + acb("0 +/- 1e-60")

    def _over(self, expr: Expr, limits: tuple[Any, ...], at: Point) -> Value:
        if not limits:
            return self._value(expr.function, at)
        if len(limits[-1]) != 3:
            raise Unknown
        index, low, high = limits[-1]
        low, high = self._value(low, at), self._value(high, at)

        def term(x: Value) -> Value:
            return self._over(expr, limits[:-1], at | {index: x})

        if isinstance(expr, Integral):
            if expr.function.has(*BRANCHING):
                raise Unknown
            return integral(term, low, high)
        if isinstance(expr, Sum) and isinstance(high, float) and high > 0:
            return self._series(expr, term, low, at)
        first, last = balls.whole(low), balls.whole(high)
        if last - first > self.steps - self._floor:
            raise Unknown
        terms = [
            fmpq(int(isinstance(expr, Product))),
            *map(term, map(fmpq, range(first, last + 1))),
        ]
        return self._combined(terms, adding=isinstance(expr, Sum))

    def _series(self, expr: Sum, term: Callable[[Value], Value], low: Value, at: Point) -> Value:
        # Terms may stay small, or rise, until the index has passed the numbers in them.
        numbers = [self._value(x, at) for x in (*expr.atoms(Rational), *expr.free_symbols)]
        least = 16 + 2 * max((int(abs(x).ceil()) for x in numbers if is_exact(x)), default=0)
        if isinstance(low, float):
            return series(lambda k: term(fmpq(k)) + term(fmpq(-1 - k)), least)
        first = balls.whole(low)
        return series(lambda k: term(fmpq(first + k)), least)


def _constant(expr: Basic) -> Value:
    constants: dict[Basic, Callable[[], Value]] = {
        S.Pi: acb.pi,
        S.Exp1: lambda: acb(1).exp(),
        S.EulerGamma: lambda: -acb(1).digamma(),
        S.ImaginaryUnit: lambda: acb(0, 1),
        S.Infinity: lambda: INFINITY,
        S.NegativeInfinity: lambda: -INFINITY,
    }
    if expr not in constants:
        raise Unknown
    return constants[expr]()
