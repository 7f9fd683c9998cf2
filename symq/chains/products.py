"""Product forms of chains on several variables: the law and the reversed chain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product as pairs

from sympy import Eq, Expr, Mul, Or, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, piecewise
from symq.algebra.conditions import all_of, finite_when, sides
from symq.algebra.multisums import region_sum
from symq.algebra.tidy import neat, size
from symq.chains.balance import families
from symq.chains.candidates import may_explode
from symq.chains.descent import lowest_state
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem
from symq.chains.showing import first_states
from symq.chains.solvers import birth_death
from symq.chains.solvers.product_form import Factor, ProductForm, product_forms
from symq.chains.structure import closed_classes, reached
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.joint import Independent, Marginal, Weighted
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
    setting = replace(model.setting, facts=facts)

    def own_law(factor: Factor, constant: Expr) -> Distribution:
        x, line = factor.span[0], replace(factor, constant=constant).line()
        alone = replace(setting, variables=(x,))
        return birth_death.stationary_law(Work(), line, alone, subject=Symbol(x.name))

    factors = zip(form.factors, form.names, strict=True)
    marginals = [Marginal(partial(own_law, x), x.constant, name) for x, name in factors]
    joint = Independent(setting, marginals)
    _check_regular(model, system, weight, joint.condition)
    work.require(joint.condition)
    work.known[PI] = joint._at
    words = (
        Sentence("Normalizing each factor gives")
        if joint.condition is S.true
        else Sentence("Each factor can be normalized if {}, which gives", joint.condition)
    )
    work.add(lambda: step(words, joint._statement()[:1], verbatim=True))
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
    if not model.is_listable and lowest_state(system, model.facts) is None:
        raise NoClosedFormError(
            f"The weights {text(weight)} are stationary, but it could not be shown that all states "
            "lead to each other. So there may be other stationary laws."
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
