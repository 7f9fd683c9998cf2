"""Questions about a chain in reversed time: quasi-reversibility, and Kelly's lemma."""

from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Add, Eq, Expr, S

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.tidy import neat, product, shortest
from symq.chains.balance import Sides, regions, unknown
from symq.chains.candidates import putting_in
from symq.chains.flows import Flow, total_rate
from symq.chains.groups import Moves
from symq.chains.measure import Measure
from symq.chains.model import Model
from symq.chains.partial import findings_of, summed_up, values_of, weights_of
from symq.chains.rules import one
from symq.chains.showing import first_states
from symq.derivation.equations import Equation
from symq.derivation.step import step
from symq.derivation.verdict import Verdict
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import PI


def _record(left: Expr, right: Expr) -> Equation:
    return Equation(Eq(left, right, evaluate=False))


def quasi_reversibility(
    work: Work, model: Model, law: Distribution, arrivals: Any, departures: Any
) -> Verdict:
    model = replace(model, setting=model.setting.given(law.condition))
    coming, going = Moves.read(arrivals), Moves.read(departures)
    rate, forward, backward = (_listed_streams if model.is_listable else _general_streams)(
        model, coming, going, law
    )
    values = values_of(law, model)
    found = summed_up(
        Work(), model, findings_of(model, forward + backward, values), rate, "Quasi-reversibility"
    )
    if not found.holds:
        work.add(step(joined(found.reasons, " ")))
        return found
    work.add(step(Sentence("In every state, arrivals come at the rate {}.", rate)))
    words = (
        "In reversed time departures are arrivals, and their rate is also the same in every state:"
    )
    work.add(step(words, backward, verbatim=True, out_of=len(backward)))
    burke = Sentence(
        f"So departures are a {'Bernoulli' if model.discrete else 'Poisson'} process "
        "of the rate {}, and those up to any time are "
        "independent of the state at that time.",
        rate,
    )
    work.add(step(burke, theorem="Burke's theorem"))
    return replace(found, reasons=(*found.reasons, burke))


def _listed_streams(
    model: Model, coming: Moves, going: Moves, law: Distribution
) -> tuple[Expr, list[Equation], list[Equation]]:
    table = model.table
    out, into = [S.Zero] * len(table), [S.Zero] * len(table)
    for (i, _), rate in coming.rates(model).items():
        out[i] += rate
    for (i, j), rate in going.rates(model).items():
        into[j] += product([rate, unknown(table, i)])
    names = [unknown(table, i) for i in range(len(table))]
    values = values_of(law, model)
    first = next(i for i, name in enumerate(names) if values[name] != 0)
    back = neat(into[first].xreplace(values) / values[names[first]], model.facts)
    forward = [
        _record(x * name, out[first] * name)
        for x, name in zip(out, names, strict=True)
        if x != out[first]
    ]
    return (
        back,
        forward,
        [_record(x, product([back, name])) for x, name in zip(into, names, strict=True)],
    )


def _general_streams(
    model: Model, coming: Moves, going: Moves, law: Distribution
) -> tuple[Expr, list[Equation], list[Equation]]:
    system = model.rules
    assert system is not None
    here, name = system.variables, PI[system.variables]
    if not (starts := first_states(system, model.facts, 1)):
        raise NoClosedFormError("No state of this chain is the same for all parameters.")
    (first,), formula = starts, values_of(law, model)

    def at_first(flows: list[Flow]) -> Expr:
        def rate(facts: Facts) -> Expr:
            flow = Add(*(x.weighted(facts) for x in flows)) / PI[first]
            return neat(resolved(putting_in(formula, system)(flow), facts), facts)

        return shortest(case.value for case in cases(rate, model.facts))

    rate, back = (
        at_first(coming.flows(model, first, None)),
        at_first(going.flows(model, None, first)),
    )

    def family(flows: list[Flow], constant: Expr) -> list[Equation]:
        def sides(facts: Facts) -> Sides:
            return Add(*(flow.weighted(facts) for flow in flows)), product([constant, name])

        return regions(sides, here, system.region, model)

    return (
        back,
        family(coming.flows(model, here, None), rate),
        family(going.flows(model, None, here), back),
    )


def kelly(work: Work, model: Model, candidate: Any, backward: Model) -> Verdict:
    """Each flow equals the reversed one, and each state is left at the same total rate."""
    records: list[Equation] = []
    if model.is_listable:
        table, other = model.table, backward.table
        if set(table.states.labels) != set(other.states.labels):
            raise ModelError("The two chains must have the same states.")
        twin = [other.states.place(state) for state in table.states.labels]
        for i, row in enumerate(table.rows):
            name = unknown(table, i)
            records.append(_record(table.outflow(i) * name, other.outflow(twin[i]) * name))
            records += [
                _record(x * name, other.entry(twin[j], twin[i]) * unknown(table, j))
                for j, x in row.items()
            ]
    else:
        system, guess = model.rules, backward.rules
        if system is None or guess is None or system.spans != guess.spans:
            raise ModelError("The two chains must have the same variables and ranges.")
        here = system.variables
        records += regions(
            lambda f: (
                product([total_rate(system, f), PI[here]]),
                product([total_rate(guess, f), PI[here]]),
            ),
            here,
            system.region,
            model,
        )
        for there in dict.fromkeys(move.target for move in system.moves if move.target != here):
            flows = Flow(system, here, there), Flow(guess, there, here)
            records += regions(
                partial(_both, *flows),
                here,
                system.region & system.contains(there),
                model,
            )
    values = weights_of(candidate, model)
    work.assume(model.moving_facts)
    found = summed_up(
        Work(), model, findings_of(model, records, values), candidate, "Kelly's lemma"
    )
    if found.holds:
        work.known |= (
            values
            if model.is_listable
            else {PI: lambda *state: Measure(values, model.setting)[one(state)]}
        )
        words = "Each flow equals the reversed one, and the total rates agree:"
        work.add(step(words, records, verbatim=True, out_of=len(records)))
        work.add(step("So the candidate is stationary, up to a constant.", theorem="Kelly's lemma"))
    else:
        work.add(step(joined(found.reasons, " ")))
    return found


def _both(forth: Flow, back: Flow, facts: Facts) -> tuple[Expr, Expr]:
    return forth.weighted(facts), back.weighted(facts)
