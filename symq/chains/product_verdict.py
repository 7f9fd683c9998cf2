"""Whether a chain given by rules has a product form."""

from itertools import product as pairs

from sympy import Mul, S

from symq.algebra.conditions import zero_when
from symq.chains.balance import families
from symq.chains.lattices import reversible_weight
from symq.chains.measure import Measure
from symq.chains.model import Model
from symq.chains.nearby import products_need
from symq.chains.products import best_product, product_steps
from symq.chains.rules import RuleSystem
from symq.chains.showing import first_states
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import PI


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
    elif (square := _unlike_a_product(model, system)) is not None:
        reason = Sentence(
            "There is no product form. Any stationary law is a multiple of the solution of "
            "detailed balance, and that fails {}.",
            square,
        )
        work.add(step(reason))
        return verdict(S.false, square, reason)
    exact, failing = products_need(enough, model, system, records)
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


def _unlike_a_product(model: Model, system: RuleSystem) -> Equation | None:
    """An identity of all products that the weights of a reversible chain do not satisfy."""
    if (weight := reversible_weight(model, system)) is None:
        return None
    states = first_states(system, model.facts, 6 * len(system.spans))
    for a, b, i in pairs(states[:1], states[1:], range(len(system.spans))):
        crossed = (*a[:i], b[i], *a[i + 1 :]), (*b[:i], a[i], *b[i + 1 :])
        if all(x in states and x not in (a, b) for x in crossed):
            left, right = (Mul(*(system.at(weight, x) for x in two)) for two in ((a, b), crossed))
            if zero_when(left - right, model.facts) is S.false:
                return equal(PI[a] * PI[b], PI[crossed[0]] * PI[crossed[1]])[0]
    return None
