"""Numbers that are defined by an equation or by a transform, and evaluate to any precision."""

from typing import Any

import mpmath
from sympy import (
    Basic,
    CRootOf,
    Dummy,
    Expr,
    Float,
    Function,
    Lambda,
    LambertW,
    Poly,
    S,
    Symbol,
    Tuple,
    exp,
    sqrt,
)
from sympy.core.function import AppliedUndef

from symq.algebra.facts import Facts
from symq.algebra.numeric import compiled
from symq.algebra.ring import as_quotient, cancelled, factored
from symq.algebra.roots import coefficients, square_free
from symq.algebra.tidy import product, shortest, tidy
from symq.errors import NoClosedFormError


class Defined(Expr):  # type: ignore[misc]
    """Its first argument is a `Lambda`."""

    is_commutative = True

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.has(AppliedUndef)

    def _eval_evalf(self, prec: int) -> Expr | None:
        if not self.is_number:
            return None
        mp = mpmath.mp.clone()
        mp.prec = prec + 30
        (x,), body = self.args[0].variables, self.args[0].expr
        return Expr._from_mpmath(self._value(mp, x, body), prec)

    def _value(self, mp: Any, x: Symbol, body: Expr) -> Any:
        raise NoClosedFormError("This number has no definition.")


class FixedPoint(Defined):
    """The least x in [0, 1] with ``x = f(x)``, for a convex f that rises. It prints as a name."""

    def _eval_is_positive(self) -> bool | None:
        return None if self.has(S.ImaginaryUnit) else True

    def __new__(cls, f: Lambda, name: Basic) -> Expr:
        # A rational root may cancel against other numbers, and so has to show as what it is.
        (x,), body = f.variables, f.expr
        if body.free_symbols == {x} and body.is_rational_function(x):
            roots = Poly((x - body).as_numer_denom()[0], x).ground_roots()
            if inside := [root for root in roots if 0 <= root < 1]:
                return min(inside)
        return Expr.__new__(cls, f, name)

    def _value(self, mp: Any, x: Symbol, body: Expr) -> Any:
        f = compiled(body, mp)
        old, new = mp.zero, f({x: mp.zero})
        for _ in range(40 if mp.im(new) else 0):  # off the real line, iteration picks the root
            old, new = new, f({x: new})
        # From the left of a convex function, the secant method rises to the least root.
        old_gap = f({x: old}) - old
        for _ in range(20 * mp.prec):
            gap = f({x: new}) - new
            if abs(new - old) <= mp.eps * 2**12 or gap in (0, old_gap):
                break
            old, old_gap, new = new, gap, new + gap * (new - old) / (old_gap - gap)
        return new

    def _shown(self) -> Expr:
        """The name, which for a transform is a pair of a word and the argument."""
        name = self.args[1]
        return Function(name[0].name)(name[1]) if isinstance(name, Tuple) else Symbol(name.name)

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(self._shown()))

    _latex = _sympystr


class InverseAt(Defined):
    """The value at a time of the function that has a given Laplace transform."""

    is_real = True

    def __new__(cls, transform: Lambda, t: Expr) -> "InverseAt":
        made: InverseAt = Expr.__new__(cls, transform, t)
        return made

    def _value(self, mp: Any, x: Symbol, body: Expr) -> Any:
        # Cohen's method stays right of all singularities. Two degrees must agree.
        digits, last = mp.dps - 9, None
        for degree in (2 * digits * 2**k for k in range(5)):
            mp.dps = degree + 10
            f, t = compiled(body, mp), mp.mpmathify(self.args[1].evalf(mp.dps)._to_mpmath(mp.prec))
            value = mp.invertlaplace(lambda s, f=f: f({x: s}), t, method="cohen", degree=degree)
            if last is not None and abs(value - last) <= abs(value) / mp.mpf(10) ** digits:
                return value
            last = value
        raise NoClosedFormError("Numerical inversion does not settle here: the law is not smooth.")

    def _sympystr(self, printer: Any) -> str:
        return str(self.evalf(12))

    _latex = _sympystr


def fixed_point(f: Expr, x: Symbol, name: Basic, facts: Facts) -> tuple[Expr, str]:
    """The root of ``x = f`` inside (0, 1), in its simplest form, and why it is that one."""
    growth = f.as_independent(x, as_Add=False)[1]
    if isinstance(growth, exp) and not (slope := growth.exp.diff(x)).has(x):
        inner = tidy(-slope * f.xreplace({x: S.Zero}), facts)
        return -LambertW(inner) / slope, "The principal branch gives the least root"
    ring, top, _ = as_quotient(x - f)
    bound = Symbol(
        f"root {len(f.atoms(FixedPoint))}", positive=True
    )  # equal roots must compare equal
    defined = FixedPoint(Lambda(bound, f.xreplace({x: bound})), name), "It has no closed form"
    if any(generator != x and generator.has(x) for generator in ring.generators):
        return defined
    found = [[ring.expr(c) for c in coefficients(ring, part, x)] for part, _ in factored(top)[1]]
    found = [numbers for numbers in found if len(numbers) > 1 and sum(numbers) != 0]
    crossing = [n for n in found if facts.sign(n[0]) * facts.sign(sum(n)) != 1]
    if len(crossing) != 1:
        return defined
    (numbers,) = crossing
    if len(numbers) == 2:
        return tidy(
            -numbers[0] / numbers[1], facts
        ), "Apart from any root 1, the equation is linear"
    if len(numbers) == 3 and (side := -facts.sign(numbers[0])):
        c, b, a = numbers
        outside = square_free(b**2 - 4 * a * c).outside
        scale = outside * (facts.sign(a * outside) or 1) if facts.sign(outside) else S.One
        square = ((b * (facts.sign(b) or 1)).expand() ** 2 - 4 * a * c) / scale**2
        square = shortest([square, cancelled(square)])
        above = cancelled(-b / scale) + side * facts.sign(scale) * sqrt(square)
        root = product([above, 1 / tidy(2 * a / scale, facts)])
        return root, "A quadratic is left, and only its smaller positive root lies below 1"
    if all(number.is_Rational for number in numbers):
        y = Dummy("x")
        polynomial = Poly(numbers[::-1], y)
        return CRootOf(
            polynomial, int(polynomial.count_roots(sup=0))
        ), "It is the least positive root"
    return defined


def inverse_in_digits(transform: Expr, s: Symbol, t: Expr) -> Expr:
    """A bounded function at the time `t`, from its Laplace transform, with the settled digits.

    This is the Fourier series with Euler's summation. Its contour is fixed, so a small error in the
    transform stays small, and a kink only costs digits.
    """
    mp, damping = mpmath.mp.clone(), 44
    mp.dps = 40
    f, time = compiled(transform, mp), mp.mpmathify(t.evalf(40)._to_mpmath(mp.prec))
    sums, last, error = [f({s: damping / (2 * time)}).real / 2], mp.inf, mp.inf
    for count in (64, 128, 256, 512, 1024):
        for k in range(len(sums), count + 1):
            sums.append(
                sums[-1] + (-1) ** k * f({s: mp.mpc(damping, 2 * k * mp.pi) / (2 * time)}).real
            )
        value = (
            mp.exp(damping / 2)
            / time
            * mp.fsum(mp.binomial(40, j) * sums[count - j] for j in range(41))
            / 2**40
        )
        error, last = 2 * abs(value - last) + mp.exp(-damping), value
        if error < 1e-13 * abs(value) + 2 * mp.exp(-damping):
            break
    if error > abs(last) / 100:
        raise NoClosedFormError(
            f"Numerical inversion gives no digits here. The value is below "
            f"{float(abs(last) + error):.1g}."
        )
    return Float(last, min(12, int(mp.log10(abs(last) / error))))
