"""Whether a proposed law is stationary."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product as all_points
from typing import Any

from sympy import (
    Add,
    And,
    Basic,
    Eq,
    Expr,
    Indexed,
    Max,
    Min,
    Not,
    Or,
    Piecewise,
    S,
    Sum,
    Symbol,
    total_degree,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, resolved
from symq.algebra.conditions import all_of, zero_when
from symq.algebra.facts import Facts
from symq.algebra.identity import compare, is_zero, normal_form
from symq.algebra.ranges import summable, total, unbranched
from symq.algebra.regions import bounds_on
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import tidy
from symq.chains.balance import families, global_balance, unknown
from symq.chains.flows import total_rate
from symq.chains.line import line_of
from symq.chains.measure import Measure
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, Span, one
from symq.chains.solvers import birth_death
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.setting import indicator
from symq.errors import NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import Sentence, joined
from symq.notation.inputs import has_floats, is_rounding
from symq.notation.quantities import PI

Finding = tuple[Boolean | None, Equation]  # when the equation holds; None if that is not known


def check_stationary(work: Work, model: Model, candidate: Any, up_to_constant: bool) -> Verdict:
    facts = model.facts
    if isinstance(candidate, Distribution):
        facts = facts.given(
            model.setting.vocabulary().adopted(candidate.condition, "The condition")
        )
    if model.is_listable:
        return _on_table(work, model, facts, candidate, up_to_constant)
    assert model.rules is not None
    return _on_rules(work, model, model.rules, facts, candidate, up_to_constant)


def _on_table(
    work: Work, model: Model, facts: Facts, candidate: Any, up_to_constant: bool
) -> Verdict:
    table = model.table
    given = candidate.__getitem__ if isinstance(candidate, Distribution | Measure) else candidate
    values = table.states.values(given, "The candidate")
    known = {unknown(table, i): value for i, value in enumerate(values)}
    rounded = any(map(has_floats, table.states.images(given, "The candidate")))

    def nearly_zero(gap: Expr) -> Boolean:
        terms = [x.xreplace(known) for x in Add.make_args(gap)]
        value = Add(*terms)
        slight = rounded and value.is_number and is_rounding(value, terms)
        return S.true if slight else when_zero(value, facts)

    findings = [(nearly_zero(_gap(x)), x) for x in global_balance(table)]
    mass = Add(*known)
    if up_to_constant:
        findings.append((~when_zero(Add(*values), facts), Equation(mass > 0)))
    else:
        findings.append((nearly_zero(mass - 1), equal(mass, S.One)[0]))
    signs = ((name, x) for name, x in known.items() if facts.is_positive(-x))
    findings += [(S.false, Equation(name >= 0)) for name, _ in signs]
    work.known.update(known)
    witness = dict(zip(table.states.labels, values, strict=True))
    return concluded(work, findings, facts, witness, lambda side: side.xreplace(known), [])


def _gap(record: Equation) -> Expr:
    return record.equation.lhs - record.equation.rhs


def when_zero(gap: Expr, facts: Facts) -> Boolean:
    """The exact condition on the parameters for `gap` to vanish."""
    if gap.has(*UNDEFINED, S.Infinity) and not gap.has(Sum):
        return S.false

    def within(known: Facts) -> Boolean:
        return zero_when(normal_form(resolved(gap, known), known), known)

    found = cases(within, facts)
    if len({case.value for case in found}) == 1:
        return found[0].value
    return Or(*(And(*case.conditions, case.value) for case in found))


def _on_rules(
    work: Work, model: Model, system: RuleSystem, facts: Facts, candidate: Any, up_to_constant: bool
) -> Verdict:
    variables = system.variables
    if isinstance(candidate, Distribution | Measure):
        candidate = candidate[one(variables)]
    formula = model.setting.function(candidate, variables, "The candidate")
    facts = replace(facts, variables=facts.variables | set(variables))

    put_in = putting_in(formula, system)
    mass = _over_states(PI[variables], system)
    finite = _finite_when(formula, system, facts)
    notes = [] if finite in (S.true, S.false) else [Sentence("Its sum is finite for {}.", finite)]
    findings: list[Finding] = [(S.false, Equation(mass < S.Infinity))] * (finite is S.false)
    facts = facts.given(finite) if finite is not S.false else facts
    findings[:0] = [
        family_holds(x, put_in, variables, facts) for x in families(system, model, "global")
    ]
    if system.inside(facts).is_nonnegative(-formula):
        findings.append((S.false, Equation(PI[variables] > 0)))
    if all(condition is not S.false for condition, _ in findings):
        known = facts.given(*(c for c, _ in findings if c is not None))
        if not up_to_constant:
            findings.append(family_holds(equal(mass, S.One)[0], put_in, variables, known, system))
        findings += _explosion(model, system, formula, known)
    work.known[PI] = lambda *state: system.at(formula, state)
    work.require(finite if notes else S.true)
    witness = Measure(formula, model.setting)
    return concluded(work, findings, facts, witness, put_in, notes)


def putting_in(formula: Expr, system: RuleSystem) -> Callable[[Basic], Basic]:
    return lambda expr: expr.xreplace(
        {x: system.at(formula, x.indices) for x in expr.atoms(Indexed)}
    )


def _over_states(term: Expr, system: RuleSystem) -> Expr:
    for span in reversed(system.spans):
        term = Sum(term, span)
    return term


def _finite_when(formula: Expr, system: RuleSystem, facts: Facts) -> Boolean:
    """When the sum is finite, in so far as each variable alone decides that."""

    def along(span: Span, known: Facts) -> Boolean:
        return summable(unbranched(formula, *span, known), span[0], known)

    unbounded = (
        x for x in system.spans if (x[2] - x[1]).is_infinite and not system.where.has(x[0])
    )
    found = (
        case.value for x in unbounded for case in cases(partial(along, x), system.inside(facts))
    )
    return all_of((x for x in found if not x.has(*system.variables)), facts)


def _closed(expr: Expr, facts: Facts, inside: Boolean = S.true) -> Expr:
    """`expr` with its sums worked out, over the terms for which `inside` holds."""
    expr = resolved(expr, facts) if isinstance(expr, Piecewise) else expr
    if isinstance(expr, Sum):
        *inner, (x, low, high) = expr.limits
        term = Sum(expr.function, *inner) if inner else expr.function
        low, high = resolved(low, facts), resolved(high, facts)
        if inner:
            term = _closed(term, facts.ranging(x, low, high), inside)
        elif inside is not S.true:
            term = term * indicator(inside)
        return total(unbranched(term, x, low, high, facts), x, facts, generic=True)
    if expr.is_Add or expr.is_Mul:
        return expr.func(*(_closed(arg, facts, inside) for arg in expr.args))
    return resolved(expr, facts)


def family_holds(
    record: Equation,
    put_in: Callable[[Basic], Basic],
    variables: Sequence[Symbol],
    facts: Facts,
    system: RuleSystem | None = None,
) -> Finding:
    """When an equation holds throughout its range."""
    gap, inside = put_in(_gap(record)), system.where if system else S.true

    def vanishes(known: Facts) -> bool:
        if known.given(record.where).impossible():
            return True
        found = cases(lambda f: is_zero(_closed(gap, f, inside), f), known.given(record.where))
        return all(case.value for case in found)

    try:
        if vanishes(facts):
            return S.true, record
        # Single states give conditions that are necessary; they are exact if they also suffice.
        needed = []
        for point in _first_points(record.where, variables, facts):
            there = instantiated(record.where, point)
            closed = partial(_closed, instantiated(gap, point), inside=inside)
            for case in cases(closed, facts.given(there)):
                absent = Not(all_of([there, *case.conditions], facts))
                needed.append(Or(absent, when_zero(case.value, case.facts)))
        ways = Or.make_args(all_of(needed, facts))
        condition = Or(*(way for way in ways if not facts.given(way).settle(gap).has(*UNDEFINED)))
        ways = Or.make_args(condition)
        whole = not record.where.has(*variables) and not condition.has(Sum)
        if condition is S.false or whole or all(vanishes(facts.given(way)) for way in ways):
            return condition, record
    except NoClosedFormError:
        pass
    if inside is S.true and gap.free_symbols <= set(variables):
        sampled = compare(Eq(gap, 0, evaluate=False), facts.given(record.where))
        return S.false if sampled.holds is False else None, record
    return None, record


def _first_points(
    where: Boolean, variables: Sequence[Symbol], facts: Facts
) -> Iterator[dict[Basic, Basic]]:
    moving = [x for x in variables if where.has(x)]
    starts = []
    for x in moving:
        ends = [(end, -side) for side in (-1, 1) for end in bounds_on(x, side, where, facts)]
        start, direction = next((e for e in ends if not e[0].has(*variables)), (S.Zero, 1))
        starts.append([start + direction * k for k in range(3 if len(moving) == 1 else 2)])
    for values in all_points(*starts):
        point = dict(zip(moving, values, strict=True))
        if facts.decide(instantiated(where, point)) is not False:
            yield point


def may_explode(model: Model, system: RuleSystem, formula: Expr | None, facts: Facts) -> bool:
    """Not if the rates grow at most linearly, nor if the mean number of jumps is finite."""
    if model.discrete or not any((high - low).is_infinite for _, low, high in system.spans):
        return False
    fixed = all(system.shift(move) is not None and not move.over for move in system.moves)
    if fixed and all(_is_at_most_linear(move.rate, system.variables) for move in system.moves):
        return False
    rates = [c.value for c in cases(lambda f: total_rate(system, f), system.inside(facts))]
    growing = (rate for rate in rates if rate.has(*system.variables))
    if formula is None:
        return any(rate.has(*system.variables) for rate in rates)
    return not all(_finite_when(formula * rate, system, facts) is S.true for rate in growing)


def _is_at_most_linear(rate: Expr, variables: Sequence[Symbol]) -> bool:
    branch = min(rate.atoms(Min, Max, Piecewise), key=str, default=None)
    if branch is not None:
        values = (
            [value for value, _ in branch.args] if isinstance(branch, Piecewise) else branch.args
        )
        return all(_is_at_most_linear(rate.xreplace({branch: x}), variables) for x in values)
    top, bottom = rate.as_numer_denom()
    if not (top.is_polynomial(*variables) and bottom.is_polynomial(*variables)):
        return False
    return bool(
        total_degree(top, *variables) <= total_degree(bottom, *variables) + 1
        and (len(variables) == 1 or total_degree(top, *variables) <= 1)
    )


def _explosion(model: Model, system: RuleSystem, formula: Expr, facts: Facts) -> list[Finding]:
    """A law that balances is stationary only if the chain does not explode."""
    if not may_explode(model, system, formula, facts):
        return []
    rate = (
        Symbol("q")
        if len(system.spans) > 1
        else cases(lambda f: total_rate(system, f), system.inside(facts))[-1].value
    )
    flow = Equation(_over_states(rate * PI[system.variables], system) < S.Infinity)
    if (line := line_of(model)) is None:
        return [(None, flow)]
    try:
        law = birth_death.stationary_law(Work(), line, replace(model.setting, facts=facts))
    except UnstableError:
        return [(S.false, flow)]
    except NotUniqueError:
        return [(None, flow)]
    return [(law.condition, flow)]


def concluded(
    work: Work,
    findings: Sequence[Finding],
    facts: Facts,
    witness: Any,
    put_in: Callable[[Basic], Basic],
    notes: list[Sentence],
) -> Verdict:
    work.assume(facts)
    doubtful = [finding for finding in findings if finding[0] is not S.true]
    if not doubtful:
        records = [record for _, record in findings if isinstance(record.equation, Eq)]
        work.add(step("With the candidate put in, these all hold:", records, out_of=len(records)))
        return verdict(S.true, witness, Sentence("The candidate is stationary."), *notes)
    condition = all_of((c for c, _ in doubtful if c is not None), facts)
    record = next((x for c, x in doubtful if c is S.false), doubtful[0][1])
    if condition is S.false:
        first = Sentence("The candidate is not stationary. This fails:")
    elif any(c is None for c, _ in doubtful):
        condition, record = None, next(x for c, x in doubtful if c is None)
        first = Sentence("The candidate is not shown to be stationary. This could not be proved:")
    else:
        first = Sentence(
            "The candidate is stationary exactly when {}. Otherwise this fails:", condition
        )
    lines = [first, joined(record._lines()) + Sentence(".")]
    if isinstance(record.equation, Eq) and not record.equation.has(Sum):
        left, right = (tidy(put_in(x), facts.given(record.where)) for x in record.equation.args)
        lines.append(Sentence("Its sides are {} and {}.", left, right))
    elif record.equation.has(S.Infinity) and record.equation.lhs.function.is_Mul:
        lines.append(
            Sentence("The balance equations hold, but that is not enough if the chain explodes.")
        )
    work.add(step(joined(lines, " ")))
    return verdict(condition, record, *lines, *notes)
