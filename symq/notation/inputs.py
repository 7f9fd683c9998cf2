"""What users pass as expressions (numbers, floats, text, SymPy), as exact SymPy objects."""

import math
import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from sympy import And, Basic, Dummy, Expr, Float, Lambda, Rational, S, Symbol
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.logic.boolalg import Boolean

from symq.errors import ModelError
from symq.notation.names import canonical
from symq.notation.reader import parse

_LARGEST_DENOMINATOR = 10**6


def exact(value: Any) -> Rational:
    """The simple fraction that a float stands for: 0.1, 1/3 and 1 - 0.9 are all recognized."""
    single = getattr(value, "itemsize", 8) < 8
    digits = str(value) if single else repr(float(value))
    written, number = Decimal(digits), float(digits)
    if len(written.normalize().as_tuple().digits) > (6 if single else 12):
        # Rounding errors of a difference are relative to its operands, which are often near 1.
        error = (6e-8 if single else 4e-16) * max(1.0, abs(number))
        tolerance = min(error, abs(number) * (1e-6 if single else 1e-9))
        simple = _convergent(*written.as_integer_ratio(), 1000 if single else _LARGEST_DENOMINATOR)
        for top, bottom in (simple, Decimal(f"{float(value):.7e}").as_integer_ratio()):
            near = abs(top / bottom - number) <= 4 * tolerance  # spares most floats the exact test
            if near and abs(Fraction(top, bottom) - Fraction(written)) <= tolerance:
                return Rational(top, bottom)
    return Rational(*written.as_integer_ratio())


def _convergent(top: int, bottom: int, most: int) -> tuple[int, int]:
    """The last convergent of the continued fraction whose denominator is at `most` this."""
    before, last = (0, 1), (1, 0)
    while bottom:
        whole, (top, bottom) = top // bottom, (bottom, top % bottom)
        if (denominator := whole * last[1] + before[1]) > most:
            break
        before, last = last, (whole * last[0] + before[0], denominator)
    return last


def has_floats(value: Any) -> bool:
    """Whether `value` was given in floating point, and so may be slightly off."""
    if isinstance(value, Basic):
        return bool(value.has(Float))
    if isinstance(value, str):
        return "." in value
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, numbers.Rational)


class Vocabulary:
    """The symbols of one model: it gives names in text their meaning, and notices clashes."""

    def __init__(self, symbols: Iterable[Symbol] = ()) -> None:
        self.meanings: dict[str, Any] = {canonical(x.name): x for x in symbols}

    def learn(self, value: Any) -> "Vocabulary":
        """Take in the symbols of `value`, which may be a nested container."""
        if isinstance(value, Basic):
            functions = {f.func for f in value.atoms(AppliedUndef)}
            for item in sorted(value.free_symbols | functions, key=str):
                if isinstance(item, Symbol | UndefinedFunction) and not isinstance(item, Dummy):
                    self._add(item)
        elif isinstance(value, Mapping):
            self.learn(list(value.values()))
        elif isinstance(value, list | tuple | set):
            for item in value:
                self.learn(item)
        return self

    def _add(self, item: Any) -> None:
        known = self.meanings.setdefault(canonical(item.name), item)
        if known != item and isinstance(known, Symbol) == isinstance(item, Symbol):
            raise ModelError(
                f"Two different symbols are both called {canonical(item.name)}: "
                f"{_definition(known)} and {_definition(item)}. Use one of them throughout."
            )

    def read(self, value: Any, what: str) -> Basic:
        """Any exact SymPy object. `what` names the value in messages."""
        if isinstance(value, str):
            value = parse(value, self.meanings)
        elif isinstance(value, bool) or type(value).__name__ in ("bool", "bool_"):
            raise ModelError(
                f"{what} is the Python value {value}, which is what == and != give for symbols. "
                "Write Eq(n, 3) for n == 3, and Ne(n, 3) for n != 3."
            )
        elif not isinstance(value, Basic):
            return _number(value, what)
        if value.has(S.NaN, S.ComplexInfinity):
            raise ModelError(f"{what} is undefined (NaN, or a division by zero).")
        self.learn(value)
        return value.xreplace({x: exact(x) for x in value.atoms(Float)})

    def expression(self, value: Any, what: str, *, infinite: bool = False) -> Expr:
        """A real scalar, which is finite unless `infinite` allows otherwise."""
        result = self.read(value, what)
        if not isinstance(result, Expr) or result.is_Matrix or isinstance(result, Lambda):
            raise ModelError(f"{what} must be a number or a formula, not {result}.")
        if result.is_infinite and not infinite:
            raise ModelError(f"{what} is infinite.")
        if result.is_extended_real is False:
            raise ModelError(f"{what} is {result}, which is not a real number.")
        return result

    def condition(self, value: Any, what: str) -> Boolean:
        """A condition; None is no condition, and a list is all of its items."""
        if value is None:
            return S.true
        if isinstance(value, list | tuple):
            return And(*(self.condition(item, what) for item in value))
        result = self.read(value, what)
        if not isinstance(result, Boolean) or isinstance(result, Expr):
            raise ModelError(f"{what} must be a condition such as n < K, not {result}.")
        return result

    def adopted(self, value: Any, what: str) -> Basic:
        """`value` with each of its symbols replaced by the known one of the same name."""
        if isinstance(value, Basic):
            same = {
                x: self.meanings[canonical(x.name)]
                for x in value.free_symbols
                if isinstance(x, Symbol)
                and isinstance(self.meanings.get(canonical(x.name)), Symbol)
            }
            value = value.xreplace(same)
        return self.read(value, what)

    def values(self, mapping: Any, *, owner: str | None = None) -> dict[Basic, Basic]:
        """A substitution keyed by symbols or their names. With `owner`, stray names are refused."""
        if not isinstance(mapping, Mapping):
            raise ModelError('Give the values as a dict, such as {"lam": 1, "mu": 2}.')
        known, found = dict(self.meanings), {}
        for key, value in mapping.items():
            name = key if isinstance(key, str) else getattr(key, "name", None)
            if not isinstance(name, str):
                raise ModelError(f"Values are given for symbols or their names, not for {key!r}.")
            target = known.get(canonical(name))
            if target is None and owner and isinstance(key, str):
                listed = ", ".join(sorted(known)) or "none"
                raise ModelError(f'{owner} has no parameter "{name}". Its parameters: {listed}.')
            if isinstance(target, UndefinedFunction):
                found[target] = self._function(key, value, name)
            elif target is not None:
                found[target] = self._value(target, value, name)
        return found

    def _value(self, symbol: Symbol, value: Any, name: str) -> Expr:
        what = f"The value of {name}"
        # A symbol given as a value is the user's choice, even if a replaced one has its name.
        reader = Vocabulary() if isinstance(value, Basic) else self
        result = reader.expression(value, what, infinite=True)
        if symbol.is_integer and result.is_finite and result.is_integer is False:
            raise ModelError(f"{what} must be a whole number, not {result}.")
        return result

    def _function(self, key: Any, value: Any, name: str) -> Lambda:
        if isinstance(value, Lambda):
            return self.adopted(value, f"The value of {name}")
        if isinstance(key, AppliedUndef) and all(x.is_Symbol for x in key.args):
            return Lambda(key.args, self.learn(key).expression(value, f"The value of {name}"))
        raise ModelError(f"{name} is a function. Give it as {{{name}(n): a formula in n}}.")


def is_rounding(excess: Expr, terms: Iterable[Expr]) -> bool:
    """Whether floats can explain an `excess` in the sum of `terms`, which may all be tiny."""

    def sizes(x: Expr) -> list[Expr]:
        return [abs(c) for c in x.expand().as_coefficients_dict().values()]

    return bool(max(sizes(excess)) * 10**9 <= sum(c for x in terms for c in sizes(x)))


def _number(value: Any, what: str) -> Expr:
    if isinstance(value, numbers.Rational):
        return Rational(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real | Decimal):
        hint = " Write it as a formula in the variables." if callable(value) else ""
        raise ModelError(f"{what} must be a number, a formula or text, not {value!r}.{hint}")
    if math.isnan(value):
        raise ModelError(f"{what} is NaN.")
    if math.isinf(value):
        return S.Infinity if float(value) > 0 else S.NegativeInfinity
    return Rational(Fraction(value)) if isinstance(value, Decimal) else exact(value)


def _definition(item: Any) -> str:
    assumptions = getattr(item, "_assumptions_orig", {})
    listed = "".join(
        f", {key}={value}" for key, value in assumptions.items() if key != "commutative"
    )
    return f'{"Symbol" if isinstance(item, Symbol) else "Function"}("{item.name}"{listed})'
