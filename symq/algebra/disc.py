"""The roots of a polynomial inside the unit disc, and the factors that they give."""

import random
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from flint import acb, fmpq, fmpq_poly
from sympy import (
    Add,
    Basic,
    CRootOf,
    Dummy,
    Expr,
    Function,
    Lambda,
    LambertW,
    Mul,
    Piecewise,
    Pow,
    Rational,
    S,
    Symbol,
    Tuple,
    cos,
    cosh,
    exp,
    radsimp,
    sin,
    sinh,
    sqrt,
)
from sympy import Poly as Polynomial
from sympy.core.symbol import Str
from sympy.functions.elementary.piecewise import ExprCondPair

from symq.algebra.defined import Defined
from symq.algebra.facts import Facts
from symq.algebra.identity import holds_at, sample_points
from symq.algebra.relations import fraction, ring_with
from symq.algebra.ring import cancelled
from symq.algebra.roots import numeric_roots, rationalized, square_free
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import neat, product, shortest, size, tidy
from symq.errors import NoClosedFormError

Point = Mapping[Basic, Basic]
_READABLE = 600


class SmallRoot(Defined):
    """The root of a polynomial at a place in the order of size, from 0. It prints as a name."""

    def __new__(cls, polynomial: Lambda, name: Basic, place: Any) -> "SmallRoot":
        made: SmallRoot = Expr.__new__(cls, polynomial, name, S(place))
        return made

    def _value(self, mp: Any, x: Symbol, body: Expr) -> Any:
        found = numeric_roots(Polynomial(body, x).all_coeffs()[::-1], mp)
        root = sorted(found, key=lambda r: _order(complex(r)))[int(self.args[2])]
        return root.real if abs(root.imag) <= mp.eps * 2**20 * abs(root) else root

    def _sympystr(self, printer: Any) -> str:
        return str(printer._print(Symbol(self.args[1].name)))

    _latex = _sympystr


def _order(root: complex) -> tuple[float, float, float]:
    return round(abs(root), 12), round(root.real, 12), root.imag


def generic_points(expr: Basic, facts: Facts, count: int = 3) -> list[Point]:
    """Admissible values of the symbols at which no two quantities agree by chance."""
    generator = random.Random(0)

    def moved() -> Iterator[Point]:
        for point in sample_points(expr, facts):
            free = (x for x in point if x.is_Symbol and not facts.is_integer(x))
            point |= {x: point[x] * (1 + Rational(generator.randint(1, 9999), 10**7)) for x in free}
            point |= {x: instantiated(value, point) for x, value in facts.solved.items()}
            if all(holds_at(condition, point) for condition in facts.conditions):
                yield point

    if not (found := list(islice(moved(), count))):
        raise NoClosedFormError("No parameters were found at which the chain is stable.")
    return found


def fraction_at(expr: Expr, point: Point) -> fmpq:
    """The value, or a close fraction if it is irrational."""
    value = instantiated(expr, point)
    value = value if value.is_Rational else Rational(value.evalf(40))
    return fmpq(value.p, value.q)


def roots_at(numbers: Sequence[Expr], point: Point) -> list[acb]:
    """The roots from the smallest on, for coefficients from the constant one on."""
    found: Any = fmpq_poly([fraction_at(x, point) for x in numbers]).complex_roots()
    return sorted((x for x, times in found for _ in range(times)), key=lambda x: _order(complex(x)))


def inner_count(numbers: Sequence[Expr], points: Sequence[Point]) -> int:
    """How many roots lie in the closed unit disc.

    Roots move continuously, and in a stable chain none crosses the circle. So points show it.
    """
    first, *others = {sum(not abs(x) > 1 for x in roots_at(numbers, at)) for at in points}
    if others:
        raise NoClosedFormError(
            "Which roots lie in the unit disc depends on the parameters. Give them values."
        )
    return first


@dataclass(frozen=True)
class Root:
    """A `name` for the root of the polynomial with these coefficients at a `place` by size."""

    name: Symbol
    numbers: tuple[Expr, ...]
    place: int = 0
    sample: Any = None  # its value at the `point`
    point: Point = field(default_factory=dict)

    def polynomial(self, x: Expr) -> Expr:
        return Add(*(product([c, x**k]) for k, c in enumerate(self.numbers)))

    def value(self, facts: Facts) -> Expr:
        if len(self.numbers) == 3:
            c, b, a = self.numbers
            if fraction_at(a, self.point) < 0:
                c, b, a = -c, -b, -a
            side = 1 if (2 * self.sample.real + fraction_at(b / a, self.point)) > 0 else -1
            square = shortest(
                [(b * (facts.sign(b) or 1)).expand() ** 2 - 4 * a * c, cancelled(b**2 - 4 * a * c)]
            )
            outside, inside = square_free(square)
            radical = sqrt(square)
            if outside != 1 and facts.sign(outside):
                radical = outside * facts.sign(outside) * sqrt(inside)
            return product([-b + side * radical, 1 / (2 * a)])
        x = Symbol("the root")
        if all(c.is_Rational for c in self.numbers) and self.sample.imag.is_zero():
            found = roots_at(self.numbers, self.point)
            below = sum(r.imag.is_zero() and r.real < self.sample.real for r in found)
            return CRootOf(self.polynomial(Dummy("x")), below)
        return SmallRoot(Lambda(x, self.polynomial(x)), Str(self.name.name), self.place)


def in_roots(expr: Expr, roots: Sequence[Root], facts: Facts) -> Expr:
    """A fraction in its shortest form, with the equations of the roots used."""
    forms = [tidy(expr, facts)]
    for root in (x for x in roots if expr.has(x.name) and size(forms[0]) < 10 * _READABLE):
        best, equation = shortest(forms), root.polynomial(root.name)
        # Where the equation determines a parameter, all that can cancel does so.
        for x in sorted(equation.free_symbols - {root.name}, key=str):
            if equation.is_polynomial(x) and not (slope := equation.diff(x)).has(x):
                forms.append(tidy(best.xreplace({x: cancelled(x - equation / slope)}), facts))
        relations = {x.name: x.numbers for x in roots}
        ring = ring_with([best], relations)
        plain = fraction(ring, *ring.quotient(best), relations)
        # Among numbers, size does not see how long the digits of other forms grow.
        forms = (
            [plain.expand()] if plain.free_symbols <= {root.name} else [*forms, tidy(plain, facts)]
        )
    return shortest(x for x in forms if not x.has(*UNDEFINED))


def in_fractions(expr: Expr, names: Collection[Symbol], f: Callable[[Expr], Expr]) -> Expr:
    """`expr` with `f` applied to each largest fraction that holds one of the names."""
    if not expr.has(*names):
        return expr
    if not isinstance(
        expr, Add | Mul | Pow | exp | sin | cos | sinh | cosh | Piecewise | ExprCondPair
    ):
        return f(expr) if expr in names else expr
    if isinstance(expr, Expr) and expr.is_rational_function() and not expr.has(Function):
        return f(expr)
    plain = [
        x
        for x in expr.args
        if (expr.is_Mul or expr.is_Add) and x.is_rational_function() and not x.has(Function)
    ]
    rest = (in_fractions(x, names, f) for x in expr.args if x not in plain)
    return expr.func(*rest, *[in_fractions(expr.func(*plain), names, f)] if plain else ())


def with_values(expr: Expr, values: Mapping[Symbol, Expr], facts: Facts) -> Expr:
    """`expr` with the roots put in, and square roots out of the denominator if that is shorter."""
    value = instantiated(expr, values)
    surds = not Tuple(*values.values()).has(Defined, CRootOf, LambertW)
    if not surds or not expr.is_rational_function() or size(value) > _READABLE:
        return value
    if not value.free_symbols:
        return radsimp(value).expand()
    return shortest([neat(value, facts), tidy(rationalized(value), facts)])
