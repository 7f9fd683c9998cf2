"""The intensity of a Poisson process: its integral, and the check that it is not negative."""

from sympy import (
    Add,
    And,
    Expr,
    Ge,
    Gt,
    Integral,
    Lambda,
    Le,
    Lt,
    Piecewise,
    S,
    Symbol,
    ceiling,
    cos,
    floor,
    pi,
    sin,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece, cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import stretches, waves, with_waves
from symq.algebra.merging import in_cases
from symq.algebra.ring import cancelled
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import neat, product
from symq.distributions.parameters import Parameters
from symq.distributions.setting import Setting
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import text
from symq.processes.base import at, dummy_named


def swept(rate: Lambda, low: Expr, high: Expr, facts: Facts) -> Expr:
    """The integral from `low` to `high`, which the caller knows to be in order."""
    (x,), body = rate.variables, rate.expr
    if not body.has(x):
        return product([body, high - low]) if body != 0 else S.Zero
    u = Symbol(Setting().including(rate, low, high).unused("u", "v", "y").name, positive=True)

    if low.is_number and high.is_number:
        if _has_pole(body, x, low, high):
            return S.Infinity
        rate = Lambda(x, _in_steps(body, x, high))

    def value(known: Facts) -> Expr:
        if high is not S.Infinity and known.is_nonnegative(low - high):
            return S.Zero
        parts = stretches(lambda f: resolved(at(rate, u), f), u, low, high, known)
        return neat(Add(*(with_waves(p.value, u, p.low, p.high, known) for p in parts)), known)

    ordered = S.true if high is S.Infinity or facts.is_nonnegative(low - high) else low < high
    return in_cases(value, facts.given(ordered))


def _has_pole(rate: Expr, x: Symbol, low: Expr, high: Expr) -> bool:
    if rate.free_symbols != {x} or not rate.is_rational_function(x):
        return False
    below = cancelled(rate).as_numer_denom()[1].as_poly(x)
    return bool(below.domain.is_ZZ or below.domain.is_QQ) and any(
        low <= root <= high for root in below.real_roots()
    )


def _in_steps(rate: Expr, x: Symbol, end: Expr) -> Expr:
    """With a multiple of the time that is rounded as a step function, up to `end`."""
    for node in rate.atoms(floor, ceiling):
        slope = node.args[0] / x
        if slope.is_positive and slope.is_number and slope * end <= 200:
            steps = (
                (k + isinstance(node, ceiling), x < (k + 1) / slope)
                for k in range(int(slope * end) + 1)
            )
            rate = rate.xreplace({node: Piecewise(*steps, (0, True))})
    if rate.has(floor, ceiling):
        raise NoClosedFormError(
            "A rounded time is followed for up to 200 steps. Write the rate with Piecewise."
        )
    return rate


def demand_nonnegative(given: Parameters, function: Lambda, fault: str) -> None:
    """Refuse a formula that is found negative at some time, and assume what symbols must meet."""
    (x,), body = function.variables, function.expr

    def split(facts: Facts) -> list[Piece[Expr]]:
        return list(stretches(lambda known: resolved(body, known), x, S.Zero, S.Infinity, facts))

    try:
        found = cases(split, given.facts)
    except NoClosedFormError:
        found = [Case(given.facts, [Piece(S.Zero, S.Infinity, body)])]
    for piece in found[0].value if len(found) == 1 else ():
        if given.facts.given(x > piece.low, x < piece.high).is_nonnegative(piece.value):
            continue
        for time in _critical_times(piece, x):
            value = instantiated(piece.value, {x: time})
            if value.is_real is False or value.has(*UNDEFINED):
                continue
            if not given.facts.is_nonnegative(value):
                given.demand(value, f"{fault} at time {text(time)}")
        far = waves(piece.value, x) if piece.high is S.Infinity else None
        if far and all(w.decay.is_number and w.power.is_number for w in far):
            leading = max(far, key=lambda wave: (-wave.decay, wave.power)).scale
            given.demand(leading, f"{fault} for large times")


def _critical_times(piece: Piece[Expr], x: Symbol) -> list[Expr]:
    """The ends, and the times at which a formula may be least."""
    times = [piece.low, piece.high]
    for wave in piece.value.atoms(sin, cos):
        if not (speed := wave.args[0].diff(x)).has(x) and speed != 0:
            shift = wave.args[0].xreplace({x: S.Zero})
            times += [
                (k * pi / 2 - shift) / speed for k in range(4 * bool(shift), 4 * bool(shift) + 4)
            ]
    if piece.value.free_symbols == {x} and piece.low.is_number and piece.high.is_number:
        if (
            piece.value.is_polynomial(x)
            and (slope := piece.value.diff(x).as_poly(x)).domain.is_Numerical
        ):
            times += [low for (low, _), _ in slope.intervals(eps=S.One / 10**9)]
        else:
            times += [S(k) ** 2 / 64 for k in range(1, 80)]
    inside = (
        (time - piece.low).is_nonnegative and (piece.high - time).is_extended_nonnegative
        for time in times
    )
    return [time for time, ok in zip(times, inside, strict=True) if ok and time is not S.Infinity]


def area_under(function: Lambda, setting: Setting) -> Expr:
    """The integral over all times, which must exist."""
    area = swept(function, S.Zero, S.Infinity, setting.facts)
    if area.is_infinite or area.has(*UNDEFINED) or (area.has(Integral) and not _fades(function)):
        raise ModelError(
            f"{text(at(function, dummy_named(setting, 't', 'u')))} has no finite integral, so the "
            f"key renewal theorem does not apply."
        )
    return area


def _fades(function: Lambda) -> bool:
    """False if a formula in numbers is plainly too large far out."""
    far = [abs(time * at(function, time)).evalf(15) for time in map(S, (10**6, 10**6 + 1))]
    return not all(x.is_Number for x in far) or max(far) < 0.5


def up_to_horizon(rate: Lambda, clock: Symbol, assumed: Boolean) -> Lambda:
    """A varying rate is 0 after a bound that is assumed of the time."""
    (x,), body = rate.variables, rate.expr
    bounds = [
        c.gts for c in And.make_args(assumed) if isinstance(c, Lt | Le | Gt | Ge) and c.lts == clock
    ]
    if not bounds or not body.has(x) or body.has(Piecewise):
        return rate
    return Lambda(x, Piecewise((body, x <= bounds[0]), (0, True)))
