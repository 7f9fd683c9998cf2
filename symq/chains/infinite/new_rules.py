"""New rules from old ones: the jump chain, the uniformized chain, and reversed time."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import And, Eq, Expr, Integer, Piecewise, S

from symq.algebra.cases import cases, resolved
from symq.algebra.identity import is_zero
from symq.algebra.regions import described
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, tidy
from symq.chains.constructions import largest
from symq.chains.flows import changes, total_rate
from symq.chains.infinite.levels import Levels
from symq.chains.measure import Measure
from symq.chains.model import Model, of_rules
from symq.chains.reversibility import table_reversibility
from symq.chains.rules import Move, RuleSystem, one
from symq.derivation.step import step
from symq.derivation.verdict import Verdict
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text


def jump_rules(model: Model, system: RuleSystem) -> Model:
    moves = []
    for case in cases(lambda facts: total_rate(system, facts), system.inside(model.facts)):
        for move in system.moves if case.value != 0 else ():
            known = system.inside(case.facts, move)
            guard = And(move.guard, changes(system.variables, move.target))
            if known.decide(guard & system.contains(move.target)) is not False:
                open_parts = (x for x in And.make_args(guard) if not known.decide(x))
                rate = neat(move.rate / case.value, known)
                where = described(
                    [*case.conditions, *open_parts], system.variables, system.inside(model.facts)
                )[0]
                moves.append(
                    Move(
                        move.target,
                        rate,
                        And(*(x.func(*x.args) for x in And.make_args(where) if x.args)),
                        move.over,
                        move.label,
                    )
                )
    return replace(model, source=replace(system, moves=tuple(moves), complete=False), discrete=True)


def uniformized_rules(model: Model, system: RuleSystem, rate: Expr | None) -> Model:
    if rate is None:
        totals = [
            x.value
            for x in cases(lambda facts: total_rate(system, facts), system.inside(model.facts))
        ]
        rate = largest(totals, system.inside(model.facts))
        if rate.has(*system.variables):
            raise ModelError(
                f"No bound on the rate {text(rate)} was found. If there is one, give it."
            )
    moves = tuple(
        Move(
            x.target, x.rate / rate, x.guard & changes(system.variables, x.target), x.over, x.label
        )
        for x in system.moves
    )
    return of_rules(
        replace(system, moves=moves),
        model.setting.including(rate),
        model.assumed,
        model.max_states,
        discrete=True,
    )


def levels_reversibility(work: Work, levels: Levels) -> Verdict:
    """The moves repeat, so the cycles of the first levels stand for all."""
    if not (levels.is_homogeneous and levels.is_bounded):
        raise NoClosedFormError("Its moves do not repeat.")
    words = "From {} = {} on the moves repeat, so the cycles of the first levels decide."
    work.add(step(Sentence(words, levels.n, levels.first)))
    found = table_reversibility(inner := Work(), levels.table(levels.window))
    work.include(inner)
    if not found.holds:
        return found
    n, weights, first = levels.n, found.witness, levels.first

    def weight(level: int, phase: tuple[int, ...]) -> Expr:
        return weights[levels.label((level, phase))]

    def at(level: Expr, phase: tuple[int, ...]) -> Expr:
        return And(*map(Eq, levels.system.variables, levels.state(level, phase)))

    branches = [(weight(*place), at(Integer(place[0]), place[1])) for place in levels.near]
    for phase in levels.far:
        ratio = tidy(weight(first + 1, phase) / weight(first, phase), levels.facts)
        later = (
            weight(k, a) - weight(first, a) * ratio ** (k - first)
            for k, a in levels.window
            if a == phase and k > first
        )
        if not all(is_zero(x, levels.facts) for x in later):
            raise NoClosedFormError("Its weights are not geometric.")
        branches.append((weight(first, phase) * ratio ** (n - first), at(n, phase)))
    return replace(found, witness=Measure(Piecewise(*branches), levels.model.setting))


def reversed_levels(work: Work, levels: Levels, law: Distribution) -> Model:
    """Each move goes back at its own rate, times the ratio of the two probabilities."""
    if not levels.is_bounded:
        raise NoClosedFormError("A chain is reversed where each state has finitely many moves.")
    facts, n = levels.facts.given(law.condition), levels.n

    def chance(level: Expr, phase: tuple[int, ...], known: object = facts) -> Expr:
        return resolved(law[one(levels.state(level, phase))], known)  # type: ignore[arg-type]

    def moves() -> Iterator[Move]:
        # Up to `top` the states come one by one, since their probabilities may be irregular.
        top = (
            max(
                [
                    levels.first,
                    *(int(x.level) for place in levels.boundary for x in levels.near[place]),
                ]
            )
            + 2 * levels.longest
        )
        for level, phase in (x for x in levels.closed if x[0] < top):
            for jump in levels.jumps(level, phase):
                there = Integer(next(jump.levels(level)))
                rate = neat(jump.rate * chance(S(level), phase) / chance(there, jump.phase), facts)
                guard = And(*map(Eq, levels.system.variables, levels.state(there, jump.phase)))
                yield Move(tuple(map(S, levels.state(level, phase))), rate, guard, None, jump.label)
        for phase, jump in ((a, x) for a in levels.live for x in levels.far[a]):
            if not jump.relative:
                raise NoClosedFormError("A chain that falls to a fixed level is not reversed.")
            far, source = facts.ranging(n, top + jump.level), n - jump.level
            ratio = chance(source, phase, far) / chance(n, jump.phase, far)
            rate = tidy(instantiated(jump.rate, {n: source}) * ratio, far)
            guard = And(
                n >= top + jump.level,
                *map(Eq, levels.system.variables, levels.state(n, jump.phase)),
            )
            yield Move(tuple(map(S, levels.state(source, phase))), rate, guard, None, jump.label)

    work.add(step("Each move goes back at its own rate, times the ratio of the two probabilities."))
    model = replace(levels.model, setting=levels.model.setting.given(law.condition))
    return replace(model, source=replace(levels.system, moves=tuple(moves())))
