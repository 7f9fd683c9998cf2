"""The drift of a function of the state, and what follows from it: Foster's test, martingales."""

from itertools import product as all_points

from sympy import Add, And, Expr, Function, Integral, Or, Piecewise, S, Sum, Symbol, exp, log
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, cases, resolved
from symq.algebra.conditions import all_of, positive_when, zero_when
from symq.algebra.facts import Facts
from symq.algebra.merging import merged
from symq.algebra.ranges import total_or_infinity, unbranched
from symq.algebra.regions import bounds_on, described, positive_throughout, sharpened
from symq.algebra.substitution import instantiated
from symq.algebra.terms import growth
from symq.algebra.tidy import neat, product
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.errors import ModelError
from symq.notation.display import Sentence, text


def along(system: RuleSystem, move: Move, gain: Expr, facts: Facts) -> Expr:
    """The rate of a move times a gain, in the general state; summed over its index."""
    term = Piecewise((move.rate * gain, system.enabled(move)), (0, True))
    if move.over is None:
        return resolved(term, facts)
    k, low, high = move.over
    found = unbranched(term, k, resolved(low, facts), resolved(high, facts), facts)
    return total_or_infinity(found, k, facts, generic=True)


def drift_cases(system: RuleSystem, f: Expr, facts: Facts, scale: Expr = S.One) -> list[Case[Expr]]:
    def value(known: Facts) -> Expr:
        gains = (
            along(system, x, (system.at(f, x.target) - f) * scale, known) for x in system.moves
        )
        return neat(Add(*gains), known)

    return cases(value, system.inside(facts))


def drift(work: Work, model: Model, system: RuleSystem, f: Expr, scale: Expr = S.One) -> Expr:
    found = merged(drift_cases(system, f, model.facts, scale))
    result = sharpened(found, system.variables, model.moving_facts)
    words = "Each move changes {} by some amount. Weighted by the " + (
        "probabilities" if model.discrete else "rates"
    )
    work.add(
        step(
            Sentence(words + ", these add up to {}.", f, result)
            if scale == 1
            else Sentence("Relative to its value, {} changes at the mean rate {}.", f, result)
        )
    )
    return result


def _along_path(system: RuleSystem, expr: Expr, time: Expr) -> Expr:
    return instantiated(expr, {x: Function(x.name)(time) for x in system.variables})


def _accumulated(model: Model, system: RuleSystem, rate: Expr, t: Expr) -> Expr:
    if not rate.has(*system.variables):
        return product([rate, t])
    name = model.setting.including(t).unused(*"kj" if model.discrete else "uv").name
    u = Symbol(name, nonnegative=True, **({"integer": True} if model.discrete else {}))
    term = _along_path(system, rate, u)
    return Sum(term, (u, 0, t - 1)) if model.discrete else Integral(term, (u, 0, t))


def martingale(work: Work, model: Model, system: RuleSystem, f: Expr, t: Expr) -> Expr:
    result = _along_path(system, f, t) - _accumulated(
        model, system, drift(work, model, system, f), t
    )
    words = (
        "Less its drift so far, it is a local martingale: {}. Where that has a mean, the mean "
        "is {}."
    )
    work.add(
        step(Sentence(words, result, _along_path(system, f, S.Zero)), theorem="Dynkin's formula")
    )
    return result


def exponential_martingale(work: Work, model: Model, system: RuleSystem, f: Expr, t: Expr) -> Expr:
    rate = drift(work, model, system, exp(f), exp(-f))
    exponent = log(neat(1 + rate, model.facts)) if model.discrete else rate
    result = exp(_along_path(system, f, t) - _accumulated(model, system, exponent, t))
    work.add(step(Sentence("Dividing by that growth gives the local martingale {}.", result)))
    return result


def foster(work: Work, model: Model, system: RuleSystem, f: Expr) -> Verdict:
    facts = model.moving_facts
    if not system.inside(facts).is_nonnegative(f):
        raise ModelError(
            f"Foster's criterion needs a function that is never negative, and {text(f)} may be."
        )
    witness = drift(work, model, system, f)
    needs = [_falls_far_out(x, system, facts) for x in drift_cases(system, f, model.facts)]
    condition = (
        None
        if None in needs and S.false not in needs
        else all_of((x for x in needs if x is not None), model.facts)
    )
    claim = "the drift stays below a negative number outside a finite set"
    conclusion = " So an irreducible chain that does not explode is positive recurrent."
    if condition is None:
        reason = Sentence(f"It is not known whether {claim}.")
    elif condition is S.false:
        reason = Sentence(f"It is not so that {claim}. This function shows nothing; another may.")
    elif condition is S.true:
        reason = Sentence(f"Far out, {claim}." + conclusion)
    else:
        reason = Sentence(
            f"Exactly when {{}}, {claim}." + conclusion.replace("So", "Then"), condition
        )
    work.add(step(reason, theorem="Foster's criterion"))
    return verdict(condition, witness, Sentence("The drift is {}.", witness), reason)


def _falls_far_out(case: Case[Expr], system: RuleSystem, facts: Facts) -> Boolean | None:
    """When the drift in one region is below a negative number, but for finitely many states."""
    variables = system.variables
    region, pinned = described([system.region, *case.conditions], variables, facts)
    if any(not x.has(*variables) for x in And.make_args(region) if x.args):
        return None if _endless(region, variables, pinned, facts) else S.true
    value, free = instantiated(case.value, pinned), _endless(region, variables, pinned, facts)
    if not free:
        return S.true
    if not value.has(*free):
        return _negative(value, region, variables, facts)
    if len(free) == 1:
        return _negative_in_the_end(value, free[0], region, variables, facts)
    slopes = [value.diff(x) for x in free]
    gaps = [x.gts - x.lts for x in And.make_args(region) if hasattr(x, "gts") and x.has(*free)]
    simple = all(sorted(g.diff(x) for x in free if g.has(x)) in ([1], [-1, 1]) for g in gaps)
    if not simple or any(x.has(*variables) for x in slopes) or region.has(Or):
        return None
    # Such a region stretches along directions whose parts are 0 or 1.
    ties = [x.lhs - x.rhs for x in And.make_args(region) if x.is_Equality]
    rays = (
        ray
        for ray in all_points((0, 1), repeat=len(free))
        if any(ray) and all(_slope(g, free, ray) >= 0 for g in (*gaps, *ties, *(-x for x in ties)))
    )
    return all_of((positive_when(-_slope(value, free, ray), facts) for ray in rays), facts)


def _slope(expr: Expr, free: list[Symbol], ray: tuple[int, ...]) -> Expr:
    return Add(*(k * expr.diff(x) for k, x in zip(ray, free, strict=True)))


def _endless(
    region: Boolean, variables: tuple[Symbol, ...], pinned: dict[Symbol, Expr], facts: Facts
) -> list[Symbol]:
    free = [x for x in variables if x not in pinned]
    for _ in variables:
        free = [
            x
            for x in free
            if not all(
                any(not end.has(*free) for end in bounds_on(x, side, region, facts))
                for side in (1, -1)
            )
        ]
    return free


def _negative(
    value: Expr, region: Boolean, variables: tuple[Symbol, ...], facts: Facts
) -> Boolean | None:
    if not value.has(*variables):
        return positive_when(-value, facts)
    condition = positive_throughout(-value, region, variables, facts, strict=True)
    return (
        condition
        if condition is S.false or facts.given(region, condition).is_positive(-value)
        else None
    )


def _negative_in_the_end(
    value: Expr, x: Symbol, region: Boolean, variables: tuple[Symbol, ...], facts: Facts
) -> Boolean | None:
    sides = [side for side in (1, -1) if not bounds_on(x, side, region, facts)]
    found = [_eventually(value.xreplace({x: side * x}), x, facts) for side in sides]
    if None in found or any(part.has(*variables) for part in found if part is not None):
        return None
    return all_of(found, facts)


def _eventually(value: Expr, x: Symbol, facts: Facts) -> Boolean | None:
    if value.is_polynomial(x):
        condition = S.false
        for c in value.as_poly(x).all_coeffs()[::-1]:
            tie = (
                all_of([zero_when(c, facts), condition], facts)
                if condition is not S.false
                else S.false
            )
            condition = Or(positive_when(-c, facts), tie)
        return condition
    if (found := growth(value, x, facts)) is None:
        return None
    lasting = Or(
        positive_when(found.base - 1, facts),
        And(zero_when(found.base - 1, facts), positive_when(found.degree, facts, strict=False)),
    )
    return all_of([positive_when(-found.scale, facts), lasting], facts)
