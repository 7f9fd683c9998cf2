"""Rewriting an expression in terms of named quantities, such as rho = lam/mu."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache

from sympy import (
    Add,
    Basic,
    Expr,
    Lt,
    S,
    Symbol,
    expand_power_base,
    factorial,
)
from sympy.core.relational import Relational

from symq.algebra.facts import Facts
from symq.algebra.ring import as_quotient, cancelled
from symq.algebra.tidy import merged_powers, product, shortest, size, tidy


def abbreviator(definitions: Mapping[Symbol, Expr], facts: Facts) -> Callable[[Basic], Basic]:
    """`abbreviated`, for many formulas that share parts."""
    return _Abbreviator(definitions, facts).rewrite if definitions else lambda expr: expr


def abbreviated(expr: Basic, definitions: Mapping[Symbol, Expr], facts: Facts) -> Basic:
    """`expr` with the same shape, and a name put in wherever that is shorter."""
    return abbreviator(definitions, facts)(expr)


def in_terms_of(expr: Basic, definitions: Mapping[Symbol, Expr], facts: Facts) -> Basic:
    """`expr` in the new names as far as possible, even if its shape has to change."""
    names = _Abbreviator(definitions, facts)
    if not isinstance(expr, Expr) or expr.is_Matrix:
        return names.rewrite(expr)
    candidates = [names.rewrite(expr)]
    eliminated = {x for change in names.changes for x in change}
    for change in names.changes:
        if candidates[0].free_symbols & eliminated:
            spread = expand_power_base(expr.xreplace(change), force=True)
            candidates.append(tidy(spread, names.facts))
    return min(candidates, key=lambda form: (len(form.free_symbols & eliminated), size(form)))


class _Abbreviator:
    def __init__(self, definitions: Mapping[Symbol, Expr], facts: Facts) -> None:
        self.names = {value: name for name, value in definitions.items()}
        self.symbols = set().union(*(value.free_symbols for value in definitions.values()))
        self.changes = [c for item in definitions.items() if (c := _solved(*item, facts))]
        # The names inherit what is known of their values, so that 1 - rho is seen to be positive.
        eliminated = [x for change in self.changes for x in change]
        rest = tuple(condition for condition in facts.conditions if not condition.has(*eliminated))
        self.facts = replace(facts, conditions=rest).given(
            *(
                Lt(name, bound)
                for name, value in definitions.items()
                for bound in (S.One, *sorted(facts.integers | _integers(facts), key=str))
                if facts.is_positive(bound - value)
            )
        )
        self.rewrite = cache(self._rewrite)

    def _rewrite(self, expr: Basic) -> Basic:
        if expr in self.names:
            return self.names[expr]
        # Names such as pi[c] and P(N > c) count among their own free symbols.
        if not expr.args or expr in expr.free_symbols or not expr.has(*self.symbols):
            return expr
        if isinstance(expr, Relational):
            return self._relation(expr)
        if expr.is_Add and any(term.as_numer_denom()[1].has(Add) for term in expr.args):
            return Add(*map(self.rewrite, expr.args))
        if isinstance(expr, Expr) and _is_rational(expr):
            return self._rational(expr)
        if expr.is_Mul:
            return shortest(map(self._product, dict.fromkeys((expr.args, _without_offsets(expr)))))
        if expr.is_Add:
            rational = [arg for arg in expr.args if _is_rational(arg)]
            others = [self.rewrite(arg) for arg in expr.args if arg not in rational]
            return Add(self._rational(Add(*rational)), *others)
        return expr.func(*map(self.rewrite, expr.args))

    def _product(self, factors: tuple[Expr, ...]) -> Expr:
        rational = [x for x in factors if _is_rational(x)]
        others = [self.rewrite(x) for x in factors if x not in rational]
        sign = S.NegativeOne if rational and rational[0].is_negative else S.One
        return merged_powers(product([sign, self._rational(product([sign, *rational])), *others]))

    def _rational(self, expr: Expr) -> Expr:
        if not expr.has(*self.symbols):
            return expr
        literal = expr.xreplace(self.names)
        renamed = [tidy(expr.xreplace(change), self.facts) for change in self.changes]
        named = [x for x in reversed(renamed) if x.has(*self.names.values())]
        # A factor such as mu * rho is better left as lam.
        named += [
            product([x, (value / name) ** k])
            for x in named
            for value, name in self.names.items()
            for k in (1, 2, 3)
            if x.is_Mul and value.is_Mul and name**k in x.args
        ]
        return shortest([*named, literal] if literal == expr else [literal, *named])

    def _relation(self, relation: Relational) -> Relational:
        """``lam < c*mu`` becomes ``rho < 1``."""
        if _is_rational(relation.lhs) and _is_rational(relation.rhs) and relation.rhs != 0:
            quotient = cancelled(relation.lhs / relation.rhs)
            for side, flipped in ((quotient, False), (cancelled(1 / quotient), True)):
                name = next((x for v, x in self.names.items() if cancelled(v) == side), None)
                if name is not None and self.facts.is_positive(relation.rhs):
                    sides = (S.One, name) if flipped else (name, S.One)
                    symmetric = relation.rel_op in ("==", "!=")
                    return relation.func(*((name, S.One) if symmetric else sides), evaluate=False)
        return relation.func(*map(self.rewrite, relation.args), evaluate=False)


def _without_offsets(term: Expr) -> tuple[Expr, ...]:
    """The factors, with ``(c - 1)!`` as ``c!/c`` and ``x**(c + 1)`` as ``x * x**c``.

    That lets ``a**c/((c - 1)! (c - a))`` become ``a**c/(c! (1 - rho))``.
    """
    found: list[Expr] = []
    for factor in term.args:
        base, power = factor.as_base_exp()
        if isinstance(base, factorial) and base.args[0].as_coeff_Add()[0] == -1:
            found += [factorial(base.args[0] + 1) ** power, (base.args[0] + 1) ** -power]
        elif factor.is_Pow and power.is_Add and (offset := power.as_coeff_Add()[0]) in (1, -1):
            found += [base ** (power - offset), base**offset]
        else:
            found.append(factor)
    return tuple(found)


def _integers(facts: Facts) -> set[Symbol]:
    return {x for condition in facts.conditions for x in condition.free_symbols if x.is_integer}


def _is_rational(expr: Basic) -> bool:
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return all(map(_is_rational, expr.args))
    return bool(expr.is_Rational or isinstance(expr, Symbol))


def _solved(name: Symbol, value: Expr, facts: Facts) -> dict[Symbol, Expr]:
    """``name = value`` solved for one of its real symbols, by preference one above the line."""
    ring, top, bottom = as_quotient(value)
    gap = name * ring.expr(bottom) - ring.expr(top)
    real = [x for x in ring.generators if x.is_Symbol and not facts.is_integer(x)]
    for x in sorted(real, key=lambda x: ring.expr(bottom).has(x)):
        if gap.is_polynomial(x) and not (slope := gap.diff(x)).has(x):
            return {x: cancelled(x - gap / slope)}
    return {}
