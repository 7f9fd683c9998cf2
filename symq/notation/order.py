"""The order in which a textbook writes terms and factors."""

from typing import Any, NamedTuple

from sympy import (
    Add,
    And,
    Basic,
    Expr,
    Ge,
    Gt,
    Indexed,
    Le,
    Lt,
    Max,
    Min,
    Mul,
    Piecewise,
    Pow,
    RisingFactorial,
    S,
    binomial,
    default_sort_key,
    exp,
    factorial,
    hyper,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symq.algebra.tidy import BULKY
from symq.notation.names import GREEK, split_moment, split_name
from symq.notation.quantities import Applied, Quantity

_COUNTS = "nmijklcKNM"
_ARGUMENTS = "sztx"


def is_negative(term: Expr) -> bool:
    """Whether `term` is written with a minus sign."""
    return bool(term.as_coeff_Mul()[0].is_extended_negative)


def _is_count(expr: Expr) -> bool:
    """Whether `expr` looks like a whole number: those go first in a product."""
    if expr.is_Symbol:
        stem = (split_name(expr.name) or ("",))[0]
        return bool(expr.is_integer or (len(stem) == 1 and stem in _COUNTS))
    if expr.is_Add or expr.is_Mul or isinstance(expr, Min | Max):
        return all(map(_is_count, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp > 0 and _is_count(expr.base))
    return bool(expr.is_Integer)


def _symbol_key(symbol: Expr) -> tuple[Any, ...]:
    stem, subscripts = split_name(symbol.name) or (symbol.name, ())
    lowered = tuple((len(x), x) for x in subscripts)
    if _is_count(symbol):
        return 0, _COUNTS.find(stem) % 99, stem, lowered
    if stem in GREEK:
        return 1, list(GREEK).index(stem), stem, lowered
    return 2 + (stem in _ARGUMENTS), 0, stem, lowered


def _factor_key(factor: Expr) -> tuple[Any, ...]:
    base, power = factor.args if factor.is_Pow else (factor, S.One)
    if factor.is_number and not isinstance(factor, exp):
        rank = 0
    elif not power.is_number:
        rank = 8
    elif not power.is_Integer:
        rank = 6
    elif base.is_Symbol and split_moment(base.name):
        return 5.5, split_moment(base.name)
    elif base.is_Symbol and base.name == "t":
        rank = 6.5  # type: ignore[assignment]
    elif base.is_Symbol:
        key = _symbol_key(base)
        return (1 if key[0] == 0 else 4), key
    elif base.is_Add or isinstance(base, Min | Max):
        rank = 2 if _is_count(base) else 5
    elif isinstance(base, binomial | factorial | RisingFactorial):
        rank = 3
    elif isinstance(base, AppliedUndef) and ("*" in base.name or base.name.startswith("G_")):
        rank = 7
    elif isinstance(base, AppliedUndef | Quantity):
        rank = 4.5  # type: ignore[assignment]
    elif isinstance(base, Indexed | Applied):
        rank = 7
    elif isinstance(base, exp):
        rank = 9
    else:
        rank = 12 if isinstance(base, (*BULKY, Piecewise)) and not isinstance(base, hyper) else 10
    return rank, (len(base.free_symbols), len(base.args)), default_sort_key(base)


def ordered_factors(factors: list[Expr]) -> list[Expr]:
    """Numbers, counts, parameters, brackets, unknowns, powers, functions, sums."""
    return sorted(factors, key=_factor_key)


def _term_key(term: Expr) -> tuple[Any, ...]:
    parts = [f.as_base_exp() for f in Mul.make_args(term) if not f.is_number]
    plain = sorted((_symbol_key(b), -e) for b, e in parts if b.is_Symbol and e.is_Rational)
    others = [b**e for b, e in parts if not (b.is_Symbol and e.is_Rational)]
    if unknowns := [x for x in others if isinstance(x, Indexed | Applied)]:
        shifts = [i.as_coeff_Add()[0] if isinstance(i, Expr) else 0 for i in unknowns[0].indices]
        return 3, shifts, default_sort_key(unknowns[0]), plain
    if any(isinstance(x, BULKY) for x in others):
        return (1 if len(parts) == 1 else 4), [], default_sort_key(term), plain
    degree = sum(max(-e, 0) for _, e in plain)
    special = [x for x in others if not x.is_rational_function()]
    if not parts:
        return 0, [int(not term.is_Rational)], default_sort_key(term), plain
    return 2, [len(special), degree + len(others)], tuple(map(default_sort_key, special)), plain


def ordered_terms(total: Expr) -> list[Expr]:
    """Positive terms first and low powers first, but ``n - c + 1`` and ``1 - x + x**2``."""
    terms = sorted(total.args, key=_term_key)
    constant, rest = total.as_coeff_Add()
    if _is_count(rest) or (_is_count(2 * rest) and constant):
        terms = sorted(Add.make_args(rest), key=lambda t: (is_negative(t), _falling_degree(t)))
        if constant:
            terms.insert(0 if is_negative(terms[0]) and constant > 0 else len(terms), constant)
        return terms
    if len(total.free_symbols) == 1 and not is_negative(terms[0]):
        return terms
    return sorted(terms, key=is_negative)


def _falling_degree(term: Expr) -> tuple[Any, ...]:
    key = _term_key(term)
    return [-x for x in key[1]], key[3]


class Fraction(NamedTuple):
    """A product, ready to print."""

    negative: bool
    above: list[Expr]
    below: list[Expr]


def as_fraction(term: Expr, *, absorb_sign: bool) -> Fraction:
    """Sort the factors of `term`. With `absorb_sign`, ``-x/(x - y)`` becomes ``x/(y - x)``."""
    number, rest = term.as_coeff_Mul()
    factors = ordered_factors([f for f in Mul.make_args(rest) if f is not S.One])
    if absorb_sign:
        number, factors = _turned(number, factors)
    above, below = [], []
    if number.is_Rational:
        above += [S(abs(number.p))] * (abs(number.p) != 1)
        below += [S(number.q)] * (number.q != 1)
    else:
        above.append(abs(number))
    for factor in factors:
        down = factor.is_Pow and all(map(is_negative, Add.make_args(factor.exp)))
        if down and (factor.exp.is_number or len(factors) > 1):
            power = -factor.exp
            below.append(
                factor.base if power == 1 else factor.func(factor.base, power, evaluate=False)
            )
        else:
            above.append(factor)
    return Fraction(bool(number.is_extended_negative), _one_root(above), _one_root(below))


def _one_root(factors: list[Expr]) -> list[Expr]:
    """SymPy splits the square root of a product. Join it again."""
    roots = [
        x for x in factors if x.is_Pow and x.base.is_Symbol and x.exp.is_Rational and x.exp.q == 2
    ]
    if len(roots) < 2:
        return factors
    whole = (x.base ** (x.exp - S.Half) for x in roots if x.exp != S.Half)
    joined = Pow(Mul(*(x.base for x in roots)), S.Half, evaluate=False)
    return ordered_factors([*(x for x in factors if x not in roots), *whole, joined])


def _turned(number: Expr, factors: list[Expr]) -> tuple[Expr, list[Expr]]:
    """Turn sums around so that no minus sign leads and ``x - 1`` reads ``1 - x``."""
    factors, backwards, open_sums = list(factors), [], []

    def turn(index: int) -> None:
        base, power = factors[index].as_base_exp()
        factors[index] = (-base) ** power

    for index, factor in enumerate(factors):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer and any(map(is_negative, base.args)):
            constant = 0 if _is_count(base) or base.is_number else base.as_coeff_Add()[0]
            if power % 2 and constant < 0:
                backwards.append(index)
            elif constant < 0:
                turn(index)
            elif power % 2 and not constant > 0 and not (_is_count(base) or base.is_number):
                open_sums.append(index)
    if len(backwards) % 2 != bool(number.is_negative):
        if number.is_negative:
            backwards = backwards + open_sums[:1] if open_sums else backwards[1:]
        else:
            backwards = backwards[1:]
    for index in backwards:
        turn(index)
    return number * (-1) ** len(backwards), factors


def chained(condition: And) -> list[list[Any]]:
    """The parts of a conjunction; ``a <= n`` and ``n < b`` join to ``[a, "<=", n, "<", b]``."""
    orders = [c for c in condition.args if isinstance(c, Lt | Le | Gt | Ge)]
    chains: list[list[Any]] = []
    for lower in sorted(orders, key=lambda c: (not c.gts.is_Symbol, not c.lts.is_number)):
        upper = next((c for c in orders if c.lts == lower.gts and c is not lower), None)
        if lower in orders and upper is not None and not lower.gts.is_number:
            chains.append([lower.lts, _upwards(lower), lower.gts, _upwards(upper), upper.gts])
            orders = [c for c in orders if c not in (lower, upper)]
    rest = [c for c in condition.args if c in orders or not isinstance(c, Lt | Le | Gt | Ge)]
    chains += [sides(c) if isinstance(c, Relational) else [c] for c in rest]
    return sorted(chains, key=_chain_key)


def _chain_key(chain: list[Any]) -> tuple[Any, ...]:
    subject = chain[2 if len(chain) == 5 else 0]
    return (0, _symbol_key(subject)) if subject.is_Symbol else (1, default_sort_key(subject))


def _upwards(order: Basic) -> str:
    return "<" if isinstance(order, Lt | Gt) else "<="


def sides(relation: Relational) -> list[Any]:
    """``[left, operator, right]``, with the subject first: ``n >= 1`` and ``lam < mu``."""
    if not isinstance(relation, Lt | Le | Gt | Ge):
        return [relation.lhs, relation.rel_op, relation.rhs]
    low, high = relation.lts, relation.gts
    counts = _is_count(low) and high.is_Symbol and _is_count(high)
    first = min(map(_symbol_key, low.free_symbols), default=(9,)) if counts else None
    if (low.is_number and not high.is_number) or (first is not None and _symbol_key(high) < first):
        return [high, _upwards(relation).replace("<", ">"), low]
    return [low, _upwards(relation), high]
