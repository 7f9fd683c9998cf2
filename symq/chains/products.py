"""Product forms of chains on several variables: the verdict, the law and the reversed chain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product as pairs

from sympy import Dummy, Eq, Expr, Mul, Or, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, piecewise
from symq.algebra.conditions import all_of, finite_when, sides
from symq.algebra.facts import Facts
from symq.algebra.multisums import region_sum
from symq.algebra.tidy import neat, size
from symq.chains.balance import families
from symq.chains.candidates import may_explode
from symq.chains.measure import Measure
from symq.chains.model import Model
from symq.chains.nearby import instances, necessary
from symq.chains.rules import Move, RuleSystem, State
from symq.chains.showing import first_states
from symq.chains.solvers import birth_death
from symq.chains.solvers.product_form import ProductForm, product_forms
from symq.chains.structure import closed_classes, reached
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.joint import Independent, Weighted
from symq.errors import NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI


def best_product(
    model: Model, system: RuleSystem, records: Sequence[Equation]
) -> ProductForm | None:
    """One that needs no condition, if there is one."""
    found = []
    for form in product_forms(model, system, records):
        if form.condition is S.true:
            return form
        found.append(form)
    return min(found, key=lambda form: size(form.condition), default=None)


def product_steps(
    work: Work, model: Model, system: RuleSystem, records: Sequence[Equation], form: ProductForm
) -> None:
    facts = model.moving_facts.given(form.condition)
    work.assume(facts)
    constants = dict(zip(form.names, (factor.constant for factor in form.factors), strict=True))
    work.known |= constants
    work.abbreviations = {
        x: value
        for x, value in constants.items()
        if size(value) > 6 and value.is_rational_function()
    }

    def steps() -> Iterator[Step]:
        weight = form.weight(model.facts)
        work.known.setdefault(PI, lambda *state: system.at(weight, state))
        yield step(
            "The balance equations, region by region, are",
            records,
            verbatim=True,
            out_of=len(records),
        )
        guess = Sentence(
            "The rates suggest trying a multiple of {}.", form.general_weight(model.facts)
        )
        reduced = [
            Equation(Eq(*sides(x.expand()), evaluate=False))
            for x in sorted(form.equations, key=size)
        ]
        yield step(guess + Sentence(" That solves them all if"), reduced, out_of=len(reduced))
        words = (
            Sentence("Hence")
            if form.condition is S.true
            else Sentence("This needs {}, and then", form.condition)
        )
        yield step(
            words, (link for pair in constants.items() for link in equal(*pair)), verbatim=True
        )

    work.add(steps)


def product_verdict(work: Work, model: Model, system: RuleSystem) -> Verdict:
    try:
        records = families(system, model, "global")
    except NoClosedFormError:
        records = []
    form = best_product(model, system, records) if records else None
    enough = S.false if form is None else form.condition
    witness = None if form is None else Measure(form.weight(model.facts), model.setting)
    if form is not None and witness is not None:
        product_steps(work, model, system, records, form)
        if enough is S.true:
            return verdict(
                S.true, witness, Sentence("There is a product form: {}.", witness._lines()[0])
            )
    exact, failing = _only_when(enough, model, system, records)
    if exact and form is None:
        reason = Sentence(
            "There is no product form: no product solves the equations of the first states."
        )
        work.add(step(reason))
        return verdict(S.false, failing, reason)
    if form is None:
        reason = Sentence("A product form was not found, but neither was it ruled out.")
        work.add(step(reason))
        return verdict(None, None, reason)
    assert witness is not None
    if exact:
        words = "There is a product form exactly when {}: {}."
        work.add(step("For other parameters, no product solves the equations of the first states."))
        return verdict(enough, witness, Sentence(words, enough, witness._lines()[0]))
    words = "There is a product form if {}: {}. Otherwise none was found."
    return verdict(None, witness, Sentence(words, enough, witness._lines()[0]))


def _only_when(
    condition: Boolean, model: Model, system: RuleSystem, records: Sequence[Equation]
) -> tuple[bool, Equation | None]:
    """Whether any product needs the `condition`, and the last equation that was used for that."""
    facts = model.facts
    ratio = cache(lambda i, k: Dummy(positive=True))

    def value(i: int, k: Expr) -> Expr:
        # In the ratios of neighbors, the equations keep a low degree.
        low = system.spans[i][1]
        return Mul(*(ratio(i, j) for j in range(low, k))) if low.is_Integer else ratio(i, k)

    def weight(state: State) -> Expr:
        return Mul(*(value(i, k) for i, k in enumerate(state)))

    open_ways = [facts]
    for states in _patches(system, facts):
        equations = list(instances(records, system, states, facts))
        if equations and (needed := necessary(equations, weight, facts)) is not None:
            ways = (known.given(way) for known in open_ways for way in Or.make_args(needed))
            open_ways = [x for x in ways if not (x.impossible() or x.decide(condition))]
            if needed is S.false or not open_ways:
                return True, equations[-1]
    return False, None


def _patches(system: RuleSystem, facts: Facts) -> Iterator[Sequence[State]]:
    """Sets of first states: a strip along each axis, and then corners of growing size."""
    near = first_states(system, facts, 16 * (len(system.spans) - 1))
    for axis in range(len(system.spans)):
        yield [
            state
            for state in near
            if all(
                facts.decide(abs(x - low) <= (3 if i == axis else 1))
                for i, (x, low) in enumerate(zip(state, near[0], strict=True))
            )
        ]
    for count in (6, 10, 16):
        yield near[: count * (len(system.spans) - 1)]


def stationary_law(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    """The law, if there is a product form for all parameters."""
    try:
        records = families(system, model, "global")
    except NoClosedFormError:
        return None
    form = best_product(model, system, records)
    if form is None or form.condition is not S.true:
        return None
    inner = Work()
    try:
        product_steps(inner, model, system, records, form)
        law = _normalized(inner, model, system, form)
    except NotUniqueError:
        if model.is_listable:
            return None
        raise
    work.include(inner)
    return law


def _normalized(work: Work, model: Model, system: RuleSystem, form: ProductForm) -> Distribution:
    weight = form.weight(model.facts)
    box = system.where is S.true and not any(
        high.has(*system.variables) for _, _, high in system.spans
    )
    if not box or model.is_listable:
        return weighted_law(work, model, system, weight)
    facts = model.facts.given(*(finite_when(x.constant, model.facts) for x in form.factors))
    laws = []
    for factor in form.factors:
        x = factor.span[0]
        inner, setting = Work(), replace(model.setting, variables=(x,), facts=facts)
        law = birth_death.stationary_law(inner, factor.line(), setting, subject=Symbol(x.name))
        laws.append(law)
    joint = Independent(
        replace(model.setting, facts=facts), laws, all_of((x.condition for x in laws), facts)
    )
    _check_regular(model, system, weight, joint.condition)
    work.require(joint.condition)
    work.known[PI] = joint._at
    words = (
        Sentence("Normalizing each factor gives")
        if joint.condition is S.true
        else Sentence("Each factor can be normalized if {}, which gives", joint.condition)
    )
    work.add(lambda: step(words, joint._statement()))
    return joint


def weighted_law(work: Work, model: Model, system: RuleSystem, weight: Expr) -> Distribution:
    condition, total = S.true, None
    if not model.is_listable:
        found = cases(lambda f: region_sum(weight, system.variables, system.region, f), model.facts)
        if not (finite := [case for case in found if not case.value.is_infinite]):
            raise UnstableError(
                f"There is no stationary law: the sum of {text(weight)} is infinite.", S.false
            )
        if len(finite) < len(found):
            condition = Or(*(all_of(case.conditions, model.facts) for case in finite))
        total = piecewise(finite)
    _check_regular(model, system, weight, condition)
    law = Weighted(model.setting, condition, weight, system.region, total)
    law._concluded(work, "Normalizing gives")
    return law


def _check_regular(model: Model, system: RuleSystem, weight: Expr, condition: Boolean) -> None:
    """A measure is the one stationary law only if all states communicate, without explosion."""
    large = model.facts.given(
        *(x >= 40 for x in system.sizes if model.facts.decide(x >= 40) is None)
    )
    states = first_states(system, large, 30 * len(system.spans))
    places = {state: i for i, state in enumerate(states)}
    rows: list[dict[int, None]] = [{} for _ in states]
    columns: list[dict[int, None]] = [{} for _ in states]
    for (state, i), move in pairs(places.items(), system.moves):
        j = places.get(tuple(system.at(x, state) for x in move.target))
        if (
            j is not None
            and large.decide(system.at(move.guard, state)) is not False
            and system.at(move.rate, state) != 0
        ):
            rows[i][j] = columns[j][i] = None
    first = range(min(len(states), len(system.spans) + 1))
    if model.is_listable and len(closed_classes(model.table.rows, model.table.columns)[0]) < len(
        model.table
    ):
        raise NotUniqueError("Not all states lead to each other.")
    if states and not all(reached(graph, [0]).keys() >= set(first) for graph in (rows, columns)):
        raise NotUniqueError(
            "Not all states lead to each other, so the stationary law need not be unique. If the "
            "rules keep a total, say what it is with where=."
        )
    if may_explode(model, system, weight, model.facts.given(condition)):
        raise NoClosedFormError("There is a summable product form, but the chain may explode.")


def reversed_rules(work: Work, model: Model, system: RuleSystem) -> Model:
    """Each move goes back at its rate in the state that it came from, times a ratio of weights."""
    records = families(system, model, "global")
    if (form := best_product(model, system, records)) is None or form.condition is not S.true:
        raise NoClosedFormError("Reversing needs the stationary law, and none was found.")
    product_steps(work, model, system, records, form)
    work.add(step("Each move goes back at its own rate, times the ratio of the two weights."))
    moves = []
    for move in system.moves:
        if (steps := system.shift(move)) is None or move.over:
            raise NoClosedFormError(
                "Only moves of a fixed size are reversed without a list of states."
            )
        source = tuple(x - k for x, k in zip(system.variables, steps, strict=True))
        ratio = Mul(
            *(
                f.ratio(x, -int(k))
                for f, x, k in zip(form.factors, system.variables, steps, strict=True)
            )
        )
        rate = neat(system.at(move.rate, source) * ratio, model.facts)
        moves.append(Move(source, rate, system.at(move.guard, source), None, move.label))
    return replace(model, source=replace(system, moves=tuple(moves)))
