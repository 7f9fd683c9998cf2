"""What LaTeX and terminal output share: the walk through an expression, and where brackets go."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from flint import fmpz
from sympy import (
    And,
    Basic,
    Derivative,
    Expr,
    Indexed,
    Integral,
    Max,
    Min,
    Not,
    Or,
    Piecewise,
    Product,
    RootSum,
    Subs,
    Sum,
    Symbol,
    Tuple,
    binomial,
    exp,
    factorial,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.core.symbol import Str

from symq.algebra.defined import FixedPoint, InverseAt
from symq.notation.names import split_moment
from symq.notation.order import (
    Fraction,
    as_fraction,
    chained,
    is_negative,
    ordered_factors,
    ordered_terms,
    sides,
)
from symq.notation.quantities import Applied, Mean, Quantity

OPEN_ENDED = (Sum, Product, Integral, RootSum)
OMITTED = "⋯"  # starts the name of a symbol that stands for the rest of a sum


class Printer(ABC):
    """Prints in textbook order. A subclass supplies the spelling."""

    signs: ClassVar[dict[Any, str]]

    def show(self, expr: Basic) -> str:
        """The text of any SymPy object."""
        if expr.is_Atom and expr in self.signs:
            return self.signs[expr]
        if expr.is_Matrix and hasattr(expr, "tolist"):
            return self.matrix([[self.cell(x) for x in row] for row in expr.tolist()])
        if isinstance(expr, Str):
            return self.words(expr.name)
        if isinstance(expr, Symbol) and (moment := split_moment(expr.name)):
            return self.quantity(Mean(Symbol(moment[0]) ** moment[1]))
        if isinstance(expr, InverseAt):
            return self.show(expr.evalf(12))
        if isinstance(expr, FixedPoint):
            return self.show(expr._shown())
        if isinstance(expr, Symbol):
            return self.name(expr.name)
        if expr.is_Integer:
            return _digits(expr.p)
        if expr.is_Float:
            return self.decimal(
                str(expr).rstrip("0").rstrip(".") if "e" not in str(expr) else str(expr)
            )
        if expr.is_Add:
            return "".join(self.terms(expr))
        if expr.is_Mul or expr.is_Rational or expr.is_Pow:
            return self.term(expr, absorb_sign=True)
        return self._compound(expr)

    def _compound(self, expr: Basic) -> str:
        if isinstance(expr, Indexed):
            return self.subscripted(self.name(expr.base.name, vector=True), self.indices(expr))
        if isinstance(expr, Tuple):
            return self.bracket(self.listed(expr.args) + ("," if len(expr) == 1 else ""))
        if isinstance(expr, exp):
            return self.exponential(expr.exp)
        if isinstance(expr, factorial):
            return self.atomic(expr.args[0]) + "!"
        if isinstance(expr, Relational):
            return self.chain(sides(expr))
        if isinstance(expr, And):
            return self.signs[And].join(map(self.chain, chained(expr)))
        if isinstance(expr, Or):
            return self.signs[Or].join(self.chain([part]) for part in expr.args)
        if isinstance(expr, Not):
            return self.signs[Not] + self.bracket(self.show(expr.args[0]))
        if isinstance(expr, OPEN_ENDED):
            return self._big_operator(expr)
        if isinstance(expr, Piecewise):
            return self.cases(expr)
        if isinstance(expr, Quantity):
            return self.quantity(expr)
        if isinstance(expr, AppliedUndef):
            return self.applied(self._function_name(expr.func.__name__), expr.args)
        if isinstance(expr, Applied):
            return self._unknown_function(expr, "")
        if isinstance(expr, Derivative) and isinstance(expr.expr, Applied):
            return self._unknown_function(expr.expr, "'" * int(expr.derivative_count))
        slope = expr.expr if isinstance(expr, Subs) else expr
        derived = slope.expr if isinstance(slope, Derivative) else None
        if isinstance(derived, AppliedUndef) and len(derived.args) == 1:
            name = self._function_name(derived.func.__name__)
            name = (self.bracket(name) if "*" in name else name) + "'" * int(slope.derivative_count)
            return self.applied(name, derived.args if slope is expr else expr.point)
        if isinstance(expr, Min | Max):
            parts = sorted(ordered_factors(list(expr.args)), key=lambda x: bool(x.is_number))
            return self.call(type(expr).__name__.lower(), parts)
        return self.function(expr)

    def subject(self, expr: Quantity) -> str:
        """In a probability, the random quantity stays in front."""
        inner = expr.args[0]
        if isinstance(inner, Relational):
            return self.chain([inner.lhs, inner.rel_op, inner.rhs])
        return self.show(inner)

    def _function_name(self, name: str) -> str:
        return self.name(name.removesuffix("*")) + self.signs["*"] * name.endswith("*")

    def _unknown_function(self, expr: Applied, primes: str) -> str:
        *subscripts, argument = expr.indices
        stem = expr.base.name.rstrip("*")
        name = self.name(stem, vector=True)
        if subscripts:
            name = self.subscripted(name, ",".join(map(self.small, subscripts)))
        return self.applied(name + self.signs["*"] * (stem != expr.base.name) + primes, [argument])

    def cell(self, entry: Expr) -> str:
        """A matrix entry; the diagonal of a generator reads ``-(a + b)``."""
        if entry.is_Add and all(map(is_negative, entry.args)):
            return "-" + self.bracket(self.show(-entry))
        return self.plainly(entry)

    def plainly(self, expr: Expr) -> str:
        """Like `show`, but a leading minus sign stays where it is."""
        return self.term(expr, absorb_sign=False) if expr.is_Mul else self.show(expr)

    def terms(self, total: Expr) -> list[str]:
        """The terms of a sum in order, all but the first with their signs."""
        parts: list[str] = []
        for term in sorted(ordered_terms(total), key=_is_omission):
            text = self.words(f"({term.name[1:]})") if _is_omission(term) else self.plainly(term)
            if _is_omission(term):
                parts.append(f" + {self.name(OMITTED)} {text}")
            elif parts and is_negative(term):
                parts.append(" - " + text[1:])
            else:
                parts.append((" + " if parts else "") + text)
        return parts

    def term(self, expr: Expr, *, absorb_sign: bool) -> str:
        fraction = as_fraction(expr, absorb_sign=absorb_sign)
        return "-" * fraction.negative + self.fraction(fraction)

    def factors(self, factors: list[Expr], *, closed: bool = False) -> str:
        """Factors side by side. With `closed`, the last one may not run on either."""
        texts = []
        for index, factor in enumerate(factors):
            runs_on = isinstance(factor, OPEN_ENDED) and (closed or index + 1 < len(factors))
            text = self.power(*factor.args) if factor.is_Pow else self.show(factor)
            texts.append(self.bracket(text) if factor.is_Add or factor.is_Mul or runs_on else text)
        return self.juxtaposed(texts) if texts else "1"

    def atomic(self, expr: Expr) -> str:
        """`expr` as the base of a power or a factorial."""
        text = self.show(expr)
        bare = expr.is_Symbol or isinstance(
            expr, Indexed | Quantity | Applied | AppliedUndef | Min | Max | binomial
        )
        return (
            text if bare or (expr.is_Atom and text.lstrip("\\").isalnum()) else self.bracket(text)
        )

    def listed(self, items: Any) -> str:
        return ", ".join(map(self.show, items))

    def chain(self, parts: list[Any]) -> str:
        """Expressions with relation signs between them."""
        if len(parts) == 1 and isinstance(parts[0], And | Or):
            return self.bracket(self.show(parts[0]))
        return " ".join(self.signs[x] if isinstance(x, str) else self.show(x) for x in parts)

    def _big_operator(self, expr: Expr) -> str:
        if isinstance(expr, RootSum):
            used = {symbol.name for symbol in expr.free_symbols}
            root = Symbol(next(name for name in ("r", "x", "y", "w", "r0") if name not in used))
            polynomial = expr.poly.as_expr().xreplace({expr.poly.gen: root})
            heads = [self.ranged(Sum, f"{self.show(root)}: {self.show(polynomial)} = 0", None)]
            body = expr.fun.expr.xreplace({expr.fun.variables[0]: root})
        else:
            heads, body = (
                [self._head(expr, limit) for limit in reversed(expr.limits)],
                expr.function,
            )
        text = self.bracket(self.show(body)) if body.is_Add else self.plainly(body)
        ends = [self.differential(x) for x, *_ in expr.limits] if isinstance(expr, Integral) else []
        return " ".join([*heads, self.bracket(text) if text[0] == "-" else text, *ends])

    def _head(self, expr: Expr, limit: Tuple) -> str:
        index, *ends = limit
        if len(ends) != 2:
            return self.signs[Integral]
        low, high = map(self.small, ends)
        below = low if isinstance(expr, Integral) else f"{self.show(index)}={low}"
        return self.ranged(next(x for x in OPEN_ENDED if isinstance(expr, x)), below, high)

    def ranged(self, operator: type, below: str, above: str | None) -> str:
        return f"{self.signs[operator]}_{{{below}}}" + (f"^{{{above}}}" if above else "")

    def indices(self, expr: Indexed) -> str:
        return ",".join(map(self.small, expr.indices))

    @abstractmethod
    def small(self, expr: Basic) -> str:
        """`expr` as a subscript or an exponent."""

    @abstractmethod
    def name(self, name: str, *, vector: bool = False) -> str: ...

    @abstractmethod
    def words(self, text: str) -> str: ...

    @abstractmethod
    def decimal(self, digits: str) -> str: ...

    @abstractmethod
    def bracket(self, text: str) -> str: ...

    @abstractmethod
    def juxtaposed(self, texts: list[str]) -> str: ...

    @abstractmethod
    def fraction(self, fraction: Fraction) -> str: ...

    @abstractmethod
    def power(self, base: Expr, exponent: Expr) -> str: ...

    @abstractmethod
    def exponential(self, exponent: Expr) -> str: ...

    @abstractmethod
    def subscripted(self, name: str, subscript: str) -> str: ...

    @abstractmethod
    def applied(self, name: str, arguments: Any) -> str: ...

    @abstractmethod
    def call(self, name: str, arguments: Any) -> str: ...

    @abstractmethod
    def function(self, expr: Basic) -> str: ...

    @abstractmethod
    def quantity(self, expr: Quantity) -> str: ...

    @abstractmethod
    def differential(self, variable: Symbol) -> str: ...

    @abstractmethod
    def cases(self, expr: Piecewise) -> str: ...

    @abstractmethod
    def matrix(self, rows: list[list[str]]) -> str: ...


def _is_omission(term: Expr) -> bool:
    return isinstance(term, Symbol) and term.name.startswith(OMITTED)


def _digits(number: int) -> str:
    """Python refuses to print integers of more than 4300 digits; FLINT does not."""
    return str(fmpz(number))


def splits_in_two(fraction: Fraction) -> bool:
    """Whether a weight over a normalizing sum keeps its own denominator, as in Erlang B."""
    totals = [x for x in fraction.below if x.has(*OPEN_ENDED)]
    return len(totals) == 1 and len(fraction.below) > 1 and fraction.above != []
