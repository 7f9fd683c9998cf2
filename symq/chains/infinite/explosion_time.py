"""The time until a birth-death chain explodes."""

from dataclasses import replace

from sympy import Add, Expr, Mul, Product, S, Symbol, cosh, gamma, pi, sinh, sqrt
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces
from symq.algebra.facts import Facts
from symq.algebra.merging import in_cases
from symq.algebra.products import fresh_index, running_product
from symq.algebra.ranges import joined_up
from symq.algebra.tidy import neat, tidy
from symq.chains.infinite.green import Reach, reach_of
from symq.chains.infinite.recurrence import explosion
from symq.chains.line import Line, line_of
from symq.chains.model import Model
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import numeric_order
from symq.errors import ModelError, NoClosedFormError
from symq.notation.quantities import Mean


def explosion_time(work: Work, model: Model, start: Expr, setting: Setting) -> TimeLaw:
    found = explosion(work, model)
    if found.holds is False:
        raise ModelError("This chain does not explode.")
    if (line := line_of(model)) is None or found.condition is None:
        raise NoClosedFormError("The time of explosion is derived for birth-death chains.")
    work.require(found.condition)
    return _ExplosionTime(line, start, setting, found.condition)


class _ExplosionTime(TimeLaw):
    def __init__(self, line: Line, start: Expr, setting: Setting, condition: Boolean) -> None:
        super().__init__(setting.unused("T", "tau"), replace(setting, variables=()), condition)
        self._line, self._start = line, start

    def _reach(self, facts: Facts) -> Reach:
        return reach_of(self._line, self._start, S.false, S.false, facts)

    def _mass(self, work: Work) -> Expr:
        return in_cases(lambda facts: self._reach(facts).escape(facts), self._setting.facts)

    def _is_defective(self, work: Work) -> bool:
        return bool(self._mass(work) != 1)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k, name = numeric_order(order), Mean(self._subject**order)
        result = in_cases(
            lambda f: self._reach(f).moment(k, f, to_infinity=True), self._setting.facts
        )
        work.known[name] = result
        work.add(step("Adding up the times spent in all the states gives", equal(name, result)))
        return result

    def _transform(self, work: Work) -> Expr:
        line, s, name = self._line, self._x, self._transform_name(self._x)

        def value(facts: Facts) -> Expr:
            found = pieces(line.rates, line.n, self._start, line.high, facts)
            if any(x.value.down != 0 for x in found):
                raise NoClosedFormError(
                    "With deaths, only the moments of the time of explosion are derived."
                )
            rates = joined_up(replace(x, value=x.value.up) for x in found)
            return Mul(*(_stays(x, line.n, s, facts) for x in rates))

        result = work.known[name] = in_cases(value, self._setting.facts)
        work.add(
            step(
                "The stays in the states are independent and exponential, so their transforms "
                "multiply:",
                equal(name, result),
            )
        )
        return result

    def _at_zero(self) -> Expr:
        return S.Zero


def _stays(piece: Piece[Expr], n: Symbol, s: Symbol, facts: Facts) -> Expr:
    """The product of ``rate/(rate + s)``; for a quadratic rate, by Euler's products."""
    rate, low = piece.value, piece.low
    if piece.high is not S.Infinity:
        return running_product(
            rate / (rate + s), n, low, facts.ranging(n, low, piece.high)
        ).xreplace({n: piece.high + 1})
    if not (rate.is_polynomial(n) and rate.as_poly(n).degree() == 2):
        k = fresh_index(low, rate, s)
        return Product((rate / (rate + s)).xreplace({n: k}), (k, low, S.Infinity))
    a, b, c = rate.as_poly(n).all_coeffs()
    first, offset = tidy(low + b / (2 * a), facts), tidy(c / a - (b / (2 * a)) ** 2, facts)

    def endless(square: Expr) -> Expr:
        """The product of ``1 + square/m**2`` for m from `first` on."""
        y = sqrt(square)
        if square != 0 and square.has(s) and (2 * first).is_Integer and 0 < first <= 20:
            start, whole = (
                (S.One, sinh(pi * y) / (pi * y)) if first.is_Integer else (S.Half, cosh(pi * y))
            )
            return whole / Mul(*(1 + square / (start + i) ** 2 for i in range(first - start)))
        root = sqrt(-square)
        return gamma(first) ** 2 / (gamma(first + root) * gamma(first - root))

    return neat(endless(offset), facts) / endless(Add(offset, s / a))
