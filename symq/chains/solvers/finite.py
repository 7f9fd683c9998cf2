"""The stationary law of a finite chain, by exact elimination over a polynomial ring."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sympy import Add, Expr, Piecewise, S

from symq.algebra.cases import cases, resolved
from symq.algebra.elimination import content
from symq.algebra.facts import Facts
from symq.algebra.monomials import product_solution
from symq.algebra.null_vectors import null_vector
from symq.algebra.ring import Poly, Quotient, Ring, common_denominator, lowest_terms
from symq.algebra.tidy import product, tidy_quotient
from symq.chains.balance import detailed_balance, global_balance, joined_pairs, unknown
from symq.chains.structure import closed_classes, reached
from symq.chains.table import Table, tabled
from symq.derivation.equations import Equation, equal
from symq.derivation.step import MOST_EQUATIONS, Step, step
from symq.derivation.work import Work
from symq.distributions.finite import FiniteLaw
from symq.distributions.weights import Branches, Polynomials, Weights
from symq.errors import NotUniqueError
from symq.notation.display import Braces, Sentence, joined
from symq.notation.quantities import PI, entry

_GUESSED = range(12, 4000)  # sizes at which a product form is looked for


def stationary_law(work: Work, table: Table, *, detailed: bool = False) -> FiniteLaw:
    """The one stationary law. With `detailed`, detailed balance is known to hold."""
    if has_switches(table):
        found = cases(lambda facts: _unique_weights(settled(table, facts)), table.facts)
        law = law_of(work, table, Branches(found))
        work.add(lambda: _balance_step(table, range(len(table)), detailed=False))
        work.add(lambda: _result_step(law))
        return law
    return class_law(work, table, only_closed_class(table), detailed=detailed)


def has_switches(table: Table) -> bool:
    """Whether parameters decide which moves there are."""
    return any(rate.has(Piecewise) for rate in {x for row in table.rows for x in row.values()})


def settled(table: Table, facts: Facts) -> Table:
    """The table in one case of its parameters."""
    cells = [(i, j, x) for i, row in enumerate(table.rows) for j, x in row.items()]
    cells += [(i, i, x) for i, x in table.loops.items()]
    states = replace(table.states, setting=replace(table.states.setting, facts=facts))
    return tabled(
        states, ((i, j, resolved(x, facts)) for i, j, x in cells), discrete=table.discrete
    )


def _unique_weights(table: Table) -> Polynomials:
    return class_weights(table, only_closed_class(table))


def only_closed_class(table: Table) -> list[int]:
    first, *others = found = closed_classes(table.rows, table.columns)
    if others:
        named = [table.states.at(members) for members in found]
        listed = joined(map(class_name, named), most=6)
        raise NotUniqueError(
            f"The stationary law is not unique: there are {len(found)} closed classes, {listed}. "
            "Each has a law of its own; see stationary_distributions().",
            classes=list(map(set, named)),
        )
    return first


def class_name(members: Sequence[object]) -> Sentence:
    return Sentence("{}", Braces(joined(members, most=8)))


def law_of(work: Work, table: Table, weights: Weights) -> FiniteLaw:
    law = FiniteLaw(
        table.states.setting.unused("X", "Y"), table.states, weights, partial(entry, PI)
    )
    work.assume(table.facts)
    work.known[PI] = law._named
    return law


def class_law(
    work: Work, table: Table, members: Sequence[int], *, detailed: bool = False
) -> FiniteLaw:
    """The stationary law that lives on one closed class."""
    weights = class_weights(table, members)
    law = law_of(work, table, weights)
    work.add(lambda: _steps(work, table, members, weights, law, detailed))
    return law


def class_weights(table: Table, members: Sequence[int]) -> Polynomials:
    ring = Ring({rate for i in members for rate in table.rows[i].values()})
    # Each row is cleared of its denominators; that only rescales the weight of its state.
    rates: dict[int, dict[int, Poly]] = {}
    scales: dict[int, Poly] = {}
    for i in members:
        tops, scales[i] = ring.over_one_denominator(table.rows[i].values())
        rates[i] = dict(zip(table.rows[i], tops, strict=True))
    equations = {j: {j: -sum(rates[j].values(), ring.zero)} for j in members}
    for i in members:
        for j, rate in rates[i].items():
            equations[j][i] = rate
    solution = _by_detailed_balance(ring, rates)
    if solution is None:
        system = ring, {j: equations[j] for j in members[1:]}, members[0]
        worth_a_guess = ring.generators and len(members) in _GUESSED
        solution = (product_solution(*system) if worth_a_guess else None) or null_vector(*system)
    for row in equations.values():
        if not sum((rate * solution[i] for i, rate in row.items()), ring.zero).is_zero():
            raise ArithmeticError("The solution does not satisfy pi Q = 0. Please report this.")
    weights = {i: solution[i] * scales[i] for i in members}
    divisor = content(weights.values())
    listed = [weights[i] / divisor if i in weights else ring.zero for i in range(len(table))]
    total = sum(listed, ring.zero)
    if _looks_negative(ring, total, table.facts):
        listed, total = [-weight for weight in listed], -total
    return Polynomials(ring, listed, total)


def _looks_negative(ring: Ring, total: Poly, facts: Facts) -> bool:
    """The sign of the weights is free, and they read better positive."""
    signs = {number > 0 for number in total.coeffs()}
    if len(signs) == 1:
        return signs == {False}
    return len(total) <= 30 and facts.is_nonnegative(-ring.expr(total))


def _by_detailed_balance(ring: Ring, rates: dict[int, dict[int, Poly]]) -> dict[int, Poly] | None:
    """The weights along a spanning tree, if they balance every pair of states."""
    if any(i not in rates[j] for i, row in rates.items() for j in row):
        return None
    ratios: dict[int, Quotient] = {}
    for j, i in reached(rates, [next(iter(rates))]).items():
        top, bottom = ratios.get(i, (ring.one, ring.one))
        ratios[j] = (
            (top, bottom) if i == j else lowest_terms(top * rates[i][j], bottom * rates[j][i])
        )
        for k in (k for k in rates[j] if k in ratios and k != i):
            (a, b), (c, d) = ratios[j], ratios[k]
            if a * d * rates[j][k] != c * b * rates[k][j]:
                return None
    return dict(zip(ratios, common_denominator(list(ratios.values()), ring.one)[0], strict=True))


def _balance_step(table: Table, members: Sequence[int], *, detailed: bool) -> Step:
    pairs = len(joined_pairs(table, members))
    if detailed or pairs == len(members) - 1:
        reason = "" if detailed else "The states are joined like a tree, so each link is a cut. "
        sentence = reason + "The flows between two states balance:"
        return step(sentence, detailed_balance(table, members), verbatim=True, out_of=pairs)
    sentence = "In each state the flow out equals the flow in:"
    if table.discrete:
        sentence = "One step leaves the stationary law as it is:"
    return step(sentence, global_balance(table, members), verbatim=True, out_of=len(members))


def _steps(
    work: Work,
    table: Table,
    members: Sequence[int],
    weights: Polynomials,
    law: FiniteLaw,
    detailed: bool,
) -> Iterator[Step]:
    if len(members) < len(table):
        closed = class_name(table.states.at(members))
        yield step(Sentence("The law lives on the closed class {}; other states get 0.", closed))
    first, *others = members
    unit = unknown(table, first)
    if not others:
        yield step("Hence", equal(unit, S.One))
        return
    yield _balance_step(table, members, detailed=detailed)
    if terms := weights.terms():
        yield step(
            f"Elimination and normalization give fractions over a denominator of {terms:,} terms, "
            "which satisfy every one of these equations."
        )
        return

    def ratio(weight: Poly) -> Expr:
        return tidy_quotient(weights.ring, weight, weights.weights[first], table.facts)

    def solved() -> Iterator[Equation]:
        for i in others:
            yield from equal(unknown(table, i), product([ratio(weights.weights[i]), unit]))

    yield step(Sentence("Solving in terms of {} gives", unit), solved(), out_of=len(others))
    sides = [S.One, product([ratio(weights.total), unit])]
    if len(members) <= MOST_EQUATIONS:
        sides.insert(1, Add(*(unknown(table, i) for i in members)))
    yield step("The probabilities sum to one:", equal(*sides))
    yield _result_step(law, work)


def _result_step(law: FiniteLaw, work: Work | None = None) -> Step:
    equations, name, total = law._statement(MOST_EQUATIONS + 1)
    sentence = Sentence("Hence")
    if work is not None and total is not None:
        work.known[name] = total
        sentence = Sentence("Hence, with {} = {},", name, total)
    return step(sentence, equations, out_of=len(law.states))
