"""Verdicts on partial balance and on product forms, for any chain."""

from collections.abc import Sequence
from functools import cache
from math import gcd
from typing import Any

from flint import fmpz_mat
from sympy import Dummy, Eq, Indexed, Mul, Or, S

from symq.algebra.conditions import all_of
from symq.chains import lattices, products
from symq.chains.balance import families, unknown
from symq.chains.candidates import Finding, family_holds, putting_in, when_zero
from symq.chains.groups import partial_families, partial_listed, read_groups
from symq.chains.measure import Measure
from symq.chains.model import Model
from symq.chains.nearby import instances, necessary
from symq.chains.product_verdict import product_verdict
from symq.chains.rules import RuleSystem, one
from symq.chains.showing import first_states
from symq.chains.solvers import finite
from symq.derivation.equations import Equation
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import ModelError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import PI


def equations(model: Model, groups: Any, within: Any) -> list[Equation]:
    read = read_groups(model, groups, within)
    if model.is_listable:
        return partial_listed(model, read)
    assert model.rules is not None
    return partial_families(model, model.rules, read)


def values_of(candidate: Any, model: Model) -> Any:
    """A candidate as a dict by the unknowns of a list of states, or else as a formula."""
    indexed = isinstance(candidate, Distribution | Measure)
    if model.is_listable:
        table = model.table
        values = table.states.values(
            candidate.__getitem__ if indexed else candidate, "The candidate"
        )
        return {unknown(table, i): value for i, value in enumerate(values)}
    variables = model.setting.variables
    return model.setting.function(
        candidate[one(variables)] if indexed else candidate, variables, "The candidate"
    )


def weights_of(candidate: Any, model: Model) -> Any:
    """`values_of` a candidate that can be a measure."""
    values = values_of(candidate, model)
    listed = list(values.values()) if model.is_listable else [values]
    facts = model.rules.inside(model.facts) if model.rules else model.facts
    if all(x == 0 for x in listed) or any(facts.is_positive(-x) for x in listed):
        raise ModelError("The candidate must not be negative, nor 0 everywhere.")
    return values


def findings_of(model: Model, records: Sequence[Equation], values: Any) -> list[Finding]:
    if model.is_listable:
        gaps = ((x.equation.lhs - x.equation.rhs).xreplace(values) for x in records)
        return [(when_zero(gap, model.facts), x) for gap, x in zip(gaps, records, strict=True)]
    assert model.rules is not None
    put_in = putting_in(values, model.rules)
    return [family_holds(x, put_in, model.setting.variables, model.moving_facts) for x in records]


def summed_up(
    work: Work, model: Model, findings: Sequence[Finding], witness: Any, claim: str
) -> Verdict:
    """The verdict on a `claim` that holds if all the equations do."""
    doubtful = [finding for finding in findings if finding[0] is not S.true]
    condition = all_of((c for c, _ in doubtful if c is not None), model.facts)
    if not doubtful:
        lines = [Sentence(f"{claim} holds.")]
    else:
        witness = next((x for c, x in doubtful if c is S.false), doubtful[0][1])
        if condition is S.false:
            first = Sentence(f"{claim} does not hold. This fails:")
        elif any(c is None for c, _ in doubtful):
            condition, first = None, Sentence(f"{claim} could not be decided, because of")
        else:
            first = Sentence(f"{claim} holds exactly when {{}}. Otherwise this fails:", condition)
        lines = [first, *witness._lines()]
    work.add(step(joined(lines, " ")))
    return verdict(condition, witness, *lines)


def holds(work: Work, model: Model, records: Sequence[Equation], candidate: Any) -> Verdict:
    work.assume(model.moving_facts)
    if candidate is None and model.is_listable:
        candidate = finite.stationary_law(Work(), model.table)
    if candidate is None:
        assert model.rules is not None
        return _without_candidate(work, model, model.rules, records)
    values = weights_of(candidate, model)
    witness: Any = Measure(values, model.setting)
    if model.is_listable:
        witness = dict(zip(model.table.states.labels, values.values(), strict=True))
    found = summed_up(work, model, findings_of(model, records, values), witness, "Partial balance")
    if found.holds:
        work.known |= values if model.is_listable else {PI: lambda *state: witness[one(state)]}
    return found


def _without_candidate(
    work: Work, model: Model, system: RuleSystem, records: Sequence[Equation]
) -> Verdict:
    whole = families(system, model, "global")
    form = products.best_product(model, system, whole)
    weight = (
        form.weight(model.facts)
        if form and form.condition is S.true
        else lattices.reversible_weight(model, system)
    )
    if weight is not None:
        work.add(step(Sentence("A stationary measure is {}.", weight)))
        return holds(work, model, records, weight)
    value, facts = cache(lambda state: Dummy(positive=True)), model.facts
    states = first_states(system, facts, 4 * len(system.spans))
    near, others = (list(instances(x, system, states, facts)) for x in (records, whole))
    needed = necessary(near + others, value, facts) if near else None
    form = products.best_product(model, system, [*records, *whole])
    enough = S.false if form is None else form.condition
    exact = needed is not None and all(
        facts.given(x).decide(enough) for x in Or.make_args(needed) if x is not S.false
    )
    return summed_up(
        work,
        model,
        [(enough if exact else None, near[-1] if near else records[0])],
        None,
        "Partial balance",
    )


def product_form(work: Work, model: Model) -> Verdict:
    if model.rules is not None:
        inner = Work()
        found = product_verdict(inner, model, model.rules)
        if found.condition is not None or not model.is_listable:
            work.include(inner)
            return found
    return _listed_product(work, model)


def _listed_product(work: Work, model: Model) -> Verdict:
    """A law is a product if its logarithm is a sum, which is a linear condition."""
    table = model.table
    states = table.states.labels
    if not all(isinstance(x, tuple) and len(x) == len(states[0]) for x in states):  # type: ignore[arg-type]
        raise ModelError("A product form needs states that are tuples of one length.")
    law = finite.stationary_law(work, table)
    support = [i for i in range(len(table)) if law._entry(i) != 0]
    levels = list(dict.fromkeys(pair for i in support for pair in enumerate(states[i])))  # type: ignore[arg-type, var-annotated]
    incidence = fmpz_mat([[int(states[i][k] == x) for i in support] for k, x in levels])  # type: ignore[index]
    relations, count = incidence.nullspace()
    findings: list[Finding] = []
    for column in relations.transpose().tolist()[:count]:
        divisor = gcd(*map(int, column))
        powers = {
            unknown(table, i): int(k) // divisor for i, k in zip(support, column, strict=True)
        }
        sides = (
            Mul(*(x ** (side * k) for x, k in powers.items() if side * k > 0)) for side in (1, -1)
        )
        record = Equation(Eq(*sides, evaluate=False))
        values = {x: law._named(*x.indices) for x in record.equation.atoms(Indexed)}
        findings += findings_of(model, [record], values)
        if findings[-1][0] is S.false:
            break
    return summed_up(work, model, findings, law, "A product form")
