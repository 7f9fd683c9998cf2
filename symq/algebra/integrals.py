"""Integrals on the half-line: of powers times exponentials, and between the kinks of a formula."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from sympy import (
    Add,
    Dummy,
    Expr,
    Integral,
    Mul,
    Pow,
    RootSum,
    S,
    Symbol,
    cos,
    cosh,
    exp,
    expand,
    factorial,
    gamma,
    log,
    lowergamma,
    sin,
    sinh,
    uppergamma,
)
from sympy.core.relational import Relational

from symq.algebra.cases import Piece, resolved
from symq.algebra.facts import Facts, Undecided
from symq.algebra.ring import cancelled
from symq.algebra.roots import root_sum
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import tidy
from symq.errors import NoClosedFormError

T = TypeVar("T")


class Wave(NamedTuple):
    """``scale * x**power * exp(-decay * x)``."""

    scale: Expr
    power: Expr
    decay: Expr


def waves(expr: Expr, x: Symbol) -> list[Wave] | None:
    """`expr` as a sum of such terms, if it is one."""
    found: dict[tuple[Expr, Expr], Expr] = {}
    for term in _multiplied_out(expr, x):
        scale, power, decay = S.One, S.Zero, S.Zero
        for factor in Mul.make_args(term):
            base, exponent = (
                (factor.base, factor.exp) if isinstance(factor, exp) else factor.as_base_exp()
            )
            slope, rest = cancelled(base / x), exponent.diff(x)
            if not factor.has(x):
                scale *= factor
            elif not slope.has(x) and not exponent.has(x):
                scale, power = scale * slope**exponent, power + exponent
            elif not base.has(x) and not rest.has(x):
                scale, decay = (
                    scale * base ** exponent.xreplace({x: S.Zero}),
                    decay - rest * log(base),
                )
            else:
                return None
        key = power, cancelled(decay)
        found[key] = found.get(key, S.Zero) + scale
    return [Wave(scale, *key) for key, scale in found.items() if scale != 0]


def _multiplied_out(expr: Expr, x: Symbol) -> list[Expr]:
    if expr.has(x) and expr.is_Add:
        return [term for arg in expr.args for term in _multiplied_out(arg, x)]
    whole = expr.is_Pow and expr.exp.is_Integer and expr.exp > 0
    if not expr.has(x) or not (expr.is_Mul or whole):
        return [expr]
    terms = [S.One]
    for factor in [expr.base] * int(expr.exp) if whole else expr.args:
        terms = Add.make_args(Add(*(a * b for a in terms for b in _multiplied_out(factor, x))))
    return list(terms)


def integrated(expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """The integral of a formula without branches: closed if it can be, and else an `Integral`.

    Raises `Undecided` where parameters decide whether it is finite.
    """
    if expr == 0 or low == high:
        return S.Zero
    for start in dict.fromkeys([S.Zero, low]):
        if (found := waves(instantiated(expr, {x: x + start}), x)) is not None:
            parts = [_of_wave(wave, low - start, high - start, facts) for wave in found]
            if None not in parts:
                return _dominated(found, parts, facts)
    if (closed := _by_linear_substitution(expr, x, low, high, facts)) is not None:
        return closed
    return _classical(expr, x, low, high, facts) or Integral(expr, (x, low, high))


def _classical(expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr | None:
    """Euler's two integrals: ``x**p exp(-c x**q)``, and ``x**p (high - x)**q`` from 0."""
    last = [f for f in Mul.make_args(expr) if f.has(x) and waves(f, x) is None]
    rest = (
        waves(Mul(*(f for f in Mul.make_args(expr) if f not in last)), x)
        if len(last) == 1 and (low == 0 or isinstance(last[0], exp))
        else None
    )
    if rest is None or any(w.decay != 0 or not facts.is_positive(w.power + 1) for w in rest):
        return None
    if isinstance(last[0], exp):
        inner = waves(-last[0].exp, x) or []
        if len(inner) != 1 or inner[0].decay != 0:
            return None
        c, q, _ = inner[0]

        def beyond(end: Expr, shape: Expr) -> Expr:
            whole = (
                S.Zero
                if end is S.Infinity
                else uppergamma(shape, c * end**q)
                if end != 0
                else gamma(shape)
            )
            return whole / (q * c**shape)

        terms = (
            w.scale * (beyond(low, (w.power + 1) / q) - beyond(high, (w.power + 1) / q))
            for w in rest
        )
        return Add(*terms) if facts.is_positive(c) and facts.is_positive(q) else None
    base, q = last[0].as_base_exp()
    if high is S.Infinity or (scale := cancelled(base / (high - x))).has(x) or q.has(x):
        return None
    betas = (
        w.scale * high ** (w.power + q + 1) * factorial(w.power) / factorial(w.power + q + 1)
        for w in rest
    )
    return scale**q * factorial(q) * Add(*betas) if facts.is_positive(q + 1) else None


def _dominated(found: list[Wave], parts: list[Expr], facts: Facts) -> Expr:
    """The sum; where several terms diverge, the fastest decides."""
    infinite = [(wave, part) for wave, part in zip(found, parts, strict=True) if part.is_infinite]
    for wave, _ in infinite:
        gaps = ((other.decay - wave.decay) or (wave.power - other.power) for other, _ in infinite)
        if all(map(facts.is_nonnegative, gaps)) and (sign := facts.sign(wave.scale)):
            return sign * S.Infinity
    if infinite:
        raise NoClosedFormError("This integral does not exist.")
    return Add(*(wave.scale * part for wave, part in zip(found, parts, strict=True)))


def _of_wave(wave: Wave, low: Expr, high: Expr, facts: Facts) -> Expr | None:
    _, power, decay = wave
    if decay == 0:
        if high is S.Infinity and not facts.require(power + 1 < 0):
            return S.Infinity
        if low == 0 and not facts.require(power + 1 > 0):
            return S.Infinity
        if power == -1:
            return log(high / low)
        ends = [S.Zero if x in (0, S.Infinity) else x ** (power + 1) for x in (high, low)]
        return (ends[0] - ends[1]) / (power + 1)
    if high is S.Infinity and not facts.require(decay > 0):
        return S.Infinity
    if not facts.is_positive(power + 1):
        return None
    whole = factorial(power) if facts.is_integer(power) else gamma(power + 1)

    def from_zero(end: Expr) -> Expr:
        if end in (0, S.Infinity):
            return S.Zero if end == 0 else whole
        if power.is_Integer:
            series = Add(*((decay * end) ** k / factorial(k) for k in range(power + 1)))
            return whole * (1 - series * exp(-decay * end))
        return lowergamma(power + 1, decay * end)

    return (from_zero(high) - from_zero(low)) / decay ** (power + 1)


def _by_linear_substitution(
    expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts
) -> Expr | None:
    """For a power of ``x + a``, as in a Lomax density, take that as the variable."""
    bases = {p.base for p in expr.atoms(type(x**2)) if p.base.is_Add and p.base.has(x)}
    if len(bases) != 1 or not (base := bases.pop()).is_polynomial(x) or base.diff(x).has(x):
        return None
    slope, offset = base.diff(x), base.xreplace({x: S.Zero})
    moved = expr.xreplace({base: x, x: (x - offset) / slope})
    found = waves(moved / slope, x) if facts.is_positive(slope) else None
    ends = [end if end is S.Infinity else expand(base.xreplace({x: end})) for end in (low, high)]
    parts = [_of_wave(wave, ends[0], ends[1], facts) for wave in found or ()]
    return None if found is None or None in parts else _dominated(found, parts, facts)


def stretches(
    compute: Callable[[Facts], T], x: Symbol, low: Expr, high: Expr, facts: Facts
) -> Iterator[Piece[T]]:
    """Cut ``low < x < high`` into open intervals on which `compute` finds nothing undecided."""
    inside = facts.given(x > low, S.true if high is S.Infinity else x < high)
    try:
        value = compute(inside)
    except Undecided as undecided:
        if not (test := undecided.condition).has(x):
            raise
        gap = test.lhs - test.rhs if isinstance(test, Relational) else x**2
        if not gap.is_polynomial(x) or gap.diff(x).has(x):
            raise NoClosedFormError(f"The condition {test} is not a threshold on {x}.") from None
        kink = tidy(x - gap / gap.diff(x), facts)
        if facts.require(kink <= low) or (high is not S.Infinity and facts.require(kink >= high)):
            raise NoClosedFormError(f"The condition {test} cannot be decided.") from None
        yield from stretches(compute, x, low, kink, facts)
        yield from stretches(compute, x, kink, high, facts)
    else:
        yield Piece(low, high, value)


def integral(expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """`integrated`, for a formula that may have branches."""
    if high is not S.Infinity and facts.require(high <= low):
        return S.Zero
    found = stretches(lambda known: resolved(expr, known), x, low, high, facts)
    return Add(*(integrated(piece.value, x, piece.low, piece.high, facts) for piece in found))


def worked_out(expr: Expr, facts: Facts) -> Expr:
    """`expr` with each integral that has a closed form replaced by it, from the inside out."""

    def closed(node: Integral) -> Expr:
        *inner, (x, low, high) = node.limits
        body = closed(Integral(node.function, *inner)) if inner else node.function
        return integrated(body, x, low, high, facts)

    return expr.replace(lambda node: isinstance(node, Integral), closed)


def accumulated(rate: Expr, x: Symbol, end: Expr, facts: Facts) -> Expr:
    """The integral from 0 to `end`, also of sines and of sums over roots."""
    return with_waves(resolved(rate, facts), x, S.Zero, end, facts)


def with_waves(expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """`integrated`, also for sines and for sums over roots."""

    def closed(node: RootSum) -> Expr:
        (root,) = node.fun.variables
        term = integrated(node.fun.expr, x, low, high, facts)
        return root_sum(node.poly.as_expr(root), root, term)

    if not expr.has(RootSum, *_WAVY):
        return integrated(expr, x, low, high, facts)
    parts = []
    for term in _multiplied_out(expr, x):
        constant, rest = term.as_independent(x, as_Add=False)
        if isinstance(rest, RootSum):
            parts.append(constant * closed(rest))
        elif rest.has(sin, cos) and (found := complex_waves(rest, x)) is not None:
            parts.append(constant * _of_complex_waves(found, low, high, facts))
        else:
            plain = rest.rewrite(_WAVY[2:], exp)
            parts.append(constant * integrated(plain, x, low, high, facts))
    return Add(*parts)


_WAVY = sin, cos, sinh, cosh


def complex_waves(expr: Expr, x: Symbol) -> list[Wave] | None:
    """`waves` with whole powers, in which sines give complex decays."""
    found = waves(expr.rewrite(_WAVY, exp), x)
    return (
        found
        if found is not None and all(w.power.is_Integer and w.power >= 0 for w in found)
        else None
    )


def real_part(expr: Expr) -> Expr:
    """For an expression whose symbols are all real."""
    if not expr.has(S.ImaginaryUnit):
        return expr
    roots = {
        x: Dummy(real=True)
        for x in expr.atoms(Pow)
        if not (x.exp.is_Integer or x.has(S.ImaginaryUnit))
    }
    real = roots | {x: Dummy(real=True) for x in expr.free_symbols}
    value = expr.xreplace(real).as_real_imag()[0]
    return value.xreplace({dummy: x for x, dummy in real.items()})


def _of_complex_waves(found: list[Wave], low: Expr, high: Expr, facts: Facts) -> Expr:
    if high is not S.Infinity:
        return real_part(Add(*(w.scale * _of_wave(w, low, high, facts) for w in found)))
    if not all(facts.require(real_part(w.decay) > 0) for w in found):
        return S.NaN
    whole = (w.scale * factorial(w.power) / w.decay ** (w.power + 1) for w in found)
    return real_part(Add(*whole)) - _of_complex_waves(found, S.Zero, low, facts)
