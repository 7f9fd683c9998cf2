"""Kolmogorov's criterion for rules on several variables, in general indices."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise
from itertools import product as pairs

from sympy import Add, And, Expr, Max, Min, Mul, Or, Piecewise, S, Tuple
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import all_of
from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product
from symq.chains.balance import families
from symq.chains.candidates import family_holds, putting_in, when_zero
from symq.chains.line import Line
from symq.chains.measure import WEIGHT, Measure
from symq.chains.model import Model
from symq.chains.products import best_product
from symq.chains.reversibility import Cycle, lattice_one_way
from symq.chains.rules import Move, RuleSystem, State, one
from symq.chains.showing import first_states, general_entry
from symq.chains.solvers import birth_death
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.distributions.setting import plain
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence


def reversibility(work: Work, model: Model, system: RuleSystem) -> Verdict:
    """Kolmogorov's criterion on the lattice's triangles and squares, and then a measure."""
    if (found := lattice_one_way(work, model, system)) is not None:
        return found
    facts, steps = model.facts, [system.shift(move) for move in system.moves if not move.over]
    directions = list(
        dict.fromkeys(x for x in steps if x and any(x) and all(k.is_Integer for k in x))
    )
    shapes = list(_elementary_cycles(directions))
    open_cycles: dict[Boolean, Cycle] = {}
    roomy = facts.given(*(x >= 4 for x in system.sizes if facts.decide(x >= 4) is None))
    corners = first_states(system, roomy, 6 * len(system.spans))
    for corner, shape in pairs([*corners, *_at_thresholds(system, corners[:1])], shapes):
        if (cycle := _cycle(model, system, corner, shape, roomy)) is not None:
            inside = And(*(system.contains(_tuple(x)) for x in cycle.cycle))
            agree = when_zero(cycle.forward - cycle.backward, facts.given(inside))
            open_cycles.setdefault(Or(~all_of([inside], facts), agree), cycle)
    open_cycles.pop(S.true, None)
    condition = all_of(open_cycles, facts)
    work.assume(model.moving_facts)
    work.add(lambda: _cycle_steps(model, system, shapes))
    failing = open_cycles.get(S.false) or next(iter(open_cycles.values()), None)
    if condition is S.false:
        assert failing is not None
        work.add(step(Sentence("So the chain is not reversible. {}", failing._lines()[0])))
        return verdict(
            S.false, failing, Sentence("The chain is not reversible."), *failing._lines()
        )
    weights = [_detailed_weight(model, system, facts.given(way)) for way in Or.make_args(condition)]
    if None in weights:
        reason = Sentence(
            "It is not known: no measure was found, but no cycle near the first states rules "
            "one out."
        )
        work.add(step(reason))
        return verdict(None, failing, reason)
    if failing is not None:
        reason = Sentence("The chain is reversible exactly when {}.", condition)
        work.add(step(reason))
        return verdict(condition, failing, reason, *failing._lines())
    witness = Measure(weights[0], model.setting)
    work.known[WEIGHT] = lambda *state: system.at(weights[0], state)
    words = "The chain is reversible. These weights satisfy detailed balance in every region:"
    work.add(step(words, equal(WEIGHT[system.variables], weights[0], where=system.region)))
    return verdict(
        S.true, witness, Sentence("The chain is reversible, with {}.", witness._lines()[0])
    )


def _at_thresholds(system: RuleSystem, starts: list[State]) -> Iterator[State]:
    """States along each axis at which a guard or a rate changes."""
    parts = Tuple(*(part for move in system.moves for part in (move.guard, move.rate)))
    for node, start in pairs(sorted(parts.atoms(Relational, Min, Max), key=str), starts):
        gap = node.args[0] - node.args[1]
        for i, x in enumerate(system.variables):
            if gap.diff(x) in (1, -1):
                root = system.at((x - gap * gap.diff(x)).expand(), start)
                yield from ((*start[:i], root + k, *start[i + 1 :]) for k in (-1, 0))


def _tuple(state: object) -> State:
    return tuple(map(S, state)) if isinstance(state, tuple) else (S(state),)


def _elementary_cycles(directions: list[State]) -> Iterator[list[State]]:
    def minus(a: State) -> State:
        return tuple(-k for k in a)

    lines = [a for i, a in enumerate(directions) if minus(a) not in directions[:i]]
    for a, b in combinations(lines, 2):
        yield [a, b, minus(a), minus(b)]
    seen = set()
    for a, b in pairs(directions, repeat=2):
        last = minus(tuple(map(Add, a, b)))
        if (
            last in directions
            and frozenset(map(minus, (a, b, last))) not in seen
            and frozenset((a, b, last)) not in seen
        ):
            seen.add(frozenset((a, b, last)))
            yield [a, b, last]
            yield [b, a, last]


def _cycle(
    model: Model, system: RuleSystem, corner: State, shape: list[State], facts: Facts
) -> Cycle | None:
    route = [corner]
    for move in shape:
        route.append(tuple(map(Add, route[-1], move)))
    inside = And(*map(system.contains, route))
    general = any(x.has(*system.variables) for x in corner)
    if (facts.decide(inside) is False) if general else not facts.decide(inside):
        return None
    known = (facts if general else model.facts).given(inside)
    forward, backward = (
        Mul(*(general_entry(model, a, b, known, corner=True) for a, b in pairwise(way)))
        for way in (route, route[::-1])
    )
    return Cycle(tuple(plain(one(state)) for state in route[:-1]), forward, backward)


def _cycle_steps(model: Model, system: RuleSystem, shapes: list[list[State]]) -> Iterator[Step]:
    words = (
        "By Kolmogorov's criterion, the product of the rates around a cycle must be the same in "
        "both directions. On a lattice, cycles are made of triangles and squares."
    )
    yield step(words, theorem="Kolmogorov's criterion")
    for shape in shapes[:6]:
        if cycle := _cycle(model, system, system.variables, shape, system.inside(model.facts)):
            yield step(cycle._lines()[0])


def _detailed_weight(model: Model, system: RuleSystem, facts: Facts) -> Expr | None:
    """Weights along the axes, or else a product, that satisfy every family of detailed balance."""
    model = replace(model, setting=replace(model.setting, facts=facts))
    try:
        records, moving = families(system, model, "detailed"), model.moving_facts
        if (weight := _along_axes(model, system)) is not None:
            findings = (
                family_holds(x, putting_in(weight, system), system.variables, moving)
                for x in records
            )
            if all(condition is S.true for condition, _ in findings):
                return weight
    except NoClosedFormError:
        return None
    form = best_product(model, system, records)
    return form.weight(facts) if form and form.condition is S.true else None


def _along_axes(model: Model, system: RuleSystem) -> Expr | None:
    """From the first state, raise the first variable to its value, then the second, and so on."""
    parts, facts = [], model.moving_facts
    for i, (x, low, high) in enumerate(system.spans):
        later = {y: first for y, first, _ in system.spans[i + 1 :]}
        ways = []
        for side in (1, -1):
            unit = tuple(side * int(j == i) for j in range(len(system.spans)))
            moves = (m for m in system.moves if not m.over and system.shift(m) == unit)
            ways.append(
                tuple(
                    Move((x + side,), instantiated(m.rate, later), instantiated(m.guard, later))
                    for m in moves
                )
            )
        if not all(ways) or low.is_infinite:
            return None
        earlier = facts.given(*(y >= first for y, first, _ in system.spans[:i]))
        line = Line(
            x, low, S.Infinity if high.has(*system.variables) else high, ways[0], ways[1], True
        )
        parts.append(birth_death.weight_formula(line, earlier))
    return (
        neat(product(parts), system.inside(facts))
        if not any(p.has(Piecewise) for p in parts)
        else product(parts)
    )


def reversible_weight(model: Model, system: RuleSystem) -> Expr | None:
    """The measure, if the chain is reversible for all parameters."""
    found = reversibility(Work(), model, system)
    return found.witness.formula if found.holds else None
