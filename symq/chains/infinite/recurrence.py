"""Whether a chain returns, returns in a finite mean time, or leaves in a finite time."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sympy import Add, Expr, ImmutableMatrix, Lt, Or, S, Sum, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, cases
from symq.algebra.conditions import all_of, zero_when
from symq.algebra.facts import Facts, Undecided
from symq.algebra.products import fresh_index, running_product
from symq.algebra.terms import convergence, growth, negation
from symq.algebra.tidy import tidy
from symq.chains.candidates import may_explode
from symq.chains.events import fixed_table
from symq.chains.infinite.levels import levels_of
from symq.chains.infinite.uniform import steps_of_walk
from symq.chains.line import Line, Link, line_of
from symq.chains.model import Model
from symq.chains.solvers import choice, climbing, geometric
from symq.chains.structure import closed_classes
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.errors import NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import Sentence, joined

Finding = tuple[Boolean, Any, list[Sentence]]


def _concluded(
    work: Work, finding: Finding | None, yes: str, no: str, theorem: str | None = None
) -> Verdict:
    if finding is None:
        reason = Sentence(
            f"It is not known whether the chain {yes}. foster(f) tries a function of yours."
        )
        work.add(step(reason))
        return verdict(None, None, reason)
    condition, witness, reasons = finding
    words = {S.true: f"The chain {yes}.", S.false: f"The chain {no}."}
    conclusion = (
        Sentence(words[condition])
        if condition in words
        else Sentence(f"The chain {yes} exactly when {{}}.", condition)
    )
    work.add(
        lambda: [*(step(x, verbatim=True) for x in reasons), step(conclusion, theorem=theorem)]
    )
    return verdict(condition, witness, conclusion, *reasons)


def recurrence(work: Work, model: Model, *, positive: bool) -> Verdict:
    finding = None
    for method in (_of_table, _of_line, _of_walk, _of_tail, _of_levels, _of_climbs, _of_law):
        with suppress(NoClosedFormError, NotUniqueError):
            if (finding := method(model, positive)) is not None:
                break
    if positive:
        return _concluded(work, finding, "is positive recurrent", "is not positive recurrent")
    return _concluded(work, finding, "is recurrent", "is not recurrent")


def _of_table(model: Model, positive: bool) -> Finding | None:
    if not model.is_listable:
        return None
    table = fixed_table(model)
    transient = set(range(len(table))).difference(*closed_classes(table.rows, table.columns))
    for state in table.states.at(sorted(transient)):
        return (
            S.false,
            state,
            [Sentence("State {} leads to states from which there is no way back.", state)],
        )
    return S.true, None, [Sentence("Every class is closed and finite.")]


@dataclass(frozen=True)
class End:
    """An infinite end of a line, seen as one that runs upwards from `low`."""

    n: Symbol
    low: Expr
    link: Link

    def weight(self, facts: Facts) -> Expr:
        return running_product(
            self.link.up / self.link.down, self.n, self.low, facts.ranging(self.n, self.low)
        )

    def resistance(self, facts: Facts) -> Expr:
        return tidy(1 / (self.link.up * self.weight(facts)), facts.ranging(self.n, self.low))

    def series(self, term: Expr) -> Expr:
        return Sum(term, (self.n, self.low, S.Infinity))

    def converges(self, term: Expr, facts: Facts) -> Boolean:
        return convergence(term, self.n, self.low, facts)


def ends_of(links: list[Piece[Link]], n: Symbol) -> Iterator[End]:
    if links and (last := links[-1]).high is S.Infinity:
        yield End(n, S.Zero if last.low.is_infinite else last.low, last.value)
    if links and (first := links[0]).low is S.NegativeInfinity:
        down, up = (x.xreplace({n: -n - 1}) for x in first.value)
        yield End(n, S.Zero if first.high.is_infinite else -first.high - 1, Link(up, down))


def _over_cases(compute: Callable[[Facts], Finding], facts: Facts) -> Finding:
    found = cases(compute, facts)
    if len({case.value[0] for case in found}) == 1:
        return found[-1].value
    condition = Or(*(all_of([*case.conditions, case.value[0]], facts) for case in found))
    return condition, *found[-1].value[1:]


def _of_line(model: Model, positive: bool) -> Finding | None:
    if (line := line_of(model)) is None:
        return None

    def finding(facts: Facts) -> Finding:
        links = line.links(facts)
        for piece in links:
            if (piece.value.up == 0) != (piece.value.down == 0) and facts.require(
                piece.low <= piece.high
            ):
                state = next(x for x in (piece.low, piece.high, S.Zero) if not x.is_infinite)
                pair = (state, state + 1) if piece.value.down == 0 else (state + 1, state)
                return (
                    S.false,
                    pair[0],
                    [Sentence("It moves from {} to {}, and never back.", *pair)],
                )
        needs, series, reasons = [], [], [line.description(facts)]
        for end in (x for x in ends_of(links, line.n) if x.link.up != 0):
            weight, resistance = end.weight(facts), end.resistance(facts)
            series.append(end.series(weight if positive else resistance))
            words = (
                "Far out, detailed balance gives the weights {}. The chain returns for certain if "
                "the sum of one over the flows, {}, diverges."
            )
            reasons.append(Sentence(words, weight, end.series(resistance)))
            summable = end.converges(weight, facts) if positive else S.true
            needs.append(summable)
            if summable is not S.false:
                needs.append(negation(end.converges(resistance, facts.given(summable))))
            if positive:
                reasons.append(
                    Sentence("It does so in a finite mean time if also {} converges.", series[-1])
                )
        witness = tuple(series) if len(series) > 1 else next(iter(series), None)
        return (
            all_of(needs, facts),
            witness,
            reasons if series else [Sentence("Every class is closed and finite.")],
        )

    return _over_cases(finding, model.facts)


def _of_walk(model: Model, positive: bool) -> Finding | None:
    system = model.rules
    assert system is not None
    free = all(low.is_infinite and high.is_infinite for _, low, high in system.spans)
    if not free or (steps := steps_of_walk(model)) is None:
        return None
    mean = [
        tidy(Add(*(rate * x[i] for x, rate in steps.items())), model.facts)
        for i in range(len(system.spans))
    ]
    rank = ImmutableMatrix(list(steps)).rank()
    if positive:
        return (
            S.false,
            None,
            [Sentence("The constant measure is invariant, and cannot be normalized.")],
        )
    words = (
        "The steps are independent, span {} dimensions, and have the mean {}. Such a walk is "
        "recurrent exactly if that is 0, in at most 2 dimensions."
    )
    condition = (
        all_of((zero_when(x, model.facts) for x in mean), model.facts) if rank <= 2 else S.false
    )
    return (
        condition,
        mean[0] if len(mean) == 1 else tuple(mean),
        [Sentence(words, rank, joined(mean))],
    )


def _by_drift(drifts: list[Expr], n: Symbol, positive: bool) -> Sentence:
    if not drifts:
        return Sentence("However large {} is, it falls to a fixed level in a bounded mean time.", n)
    return Sentence(
        "For large {} the drift is {}, which must "
        + ("be negative." if positive else "not be positive."),
        n,
        joined(drifts, " or "),
    )


def _of_tail(model: Model, positive: bool) -> Finding | None:
    if (tail := geometric.tail_of(model)) is None or not tail.is_irreducible():
        return None
    drift = tail.drift()
    return (
        tail.falls(strictly=positive),
        drift,
        [_by_drift([] if drift is None else [drift], tail.n, positive)],
    )


def _of_levels(model: Model, positive: bool) -> Finding | None:
    levels = levels_of(model)
    try:
        outside = [x for x in levels.near if x not in set(levels.closed)]
    except UnstableError:
        return S.false, None, [Sentence("Every state is left for good, sooner or later.")]
    if levels.is_finite or (outside and len(levels.system.spans) == 1):
        state = next(x for x in levels.window if x not in levels.closed)
        return (
            S.false,
            levels.label(state),
            [Sentence("From {} it can reach states with no way back.", levels.label(state))],
        )
    if not levels.is_homogeneous:
        return None
    reasons = [_by_drift(levels.drifts, levels.n, positive)]
    if outside:
        reasons.append(
            Sentence(
                "This is about the closed class. States such as {} lie outside it.",
                levels.label(outside[0]),
            )
        )
    return levels.falls(strictly=positive), next(iter(levels.drifts), None), reasons


def _of_climbs(model: Model, positive: bool) -> Finding | None:
    if (line := climbing.line_of_climbs(model)) is None:
        return None
    with suppress(Undecided):
        links = line.links(model.facts)
        if all(0 not in x.value for x in links):
            series = climbing.odds_of_falls(links[-1], line.n, model.facts)
            returns = climbing.diverges(series, model.facts)
            words = "It falls for certain exactly if the sum of the odds of a fall, {}, diverges."
            if not positive or returns is S.false:
                return returns, series, [Sentence(words, series)]
    return None


def _of_law(model: Model, positive: bool) -> Finding | None:
    try:
        law = choice.stationary_law(Work(), model)
    except UnstableError as error:
        return (S.false, None, [Sentence("{}", str(error))]) if positive else None
    if not positive and law.condition is not S.true:
        return None
    return (
        law.condition,
        law,
        [Sentence("Its closed class is positive recurrent where it has a stationary law.")],
    )


def explosion(work: Work, model: Model) -> Verdict:
    system, finding = model.rules, None
    if model.discrete or system is None or not may_explode(model, system, None, model.facts):
        reason = (
            "Each step takes a unit of time."
            if model.discrete
            else "Its steps are bounded, and its rates grow at most linearly."
        )
        finding = (
            S.false,
            None,
            [Sentence(reason if not model.is_listable else "It has finitely many states.")],
        )
    if not model.discrete and not model.is_listable and (line := line_of(model)) is not None:
        finding = _over_cases(lambda facts: _reuter(line, facts), model.facts)
        return _concluded(work, finding, "explodes", "does not explode", "Reuter's criterion")
    return _concluded(work, finding, "explodes", "does not explode")


def _reuter(line: Line, facts: Facts) -> Finding:
    """The mean time to climb all the way is a series, which must converge."""
    ways, series, reasons = [], [], [line.description(facts)]
    for end in (x for x in ends_of(line.links(facts), line.n) if x.link.up != 0):
        n, stays = end.n, 1 / end.link.up
        if end.link.down == 0:
            series.append(end.series(stays))
            ways.append(end.converges(stays, facts))
        else:
            weight, k = end.weight(facts), fresh_index(end.low, *end.link, n)
            series.append(
                end.series(end.resistance(facts) * Sum(weight.xreplace({n: k}), (k, end.low, n)))
            )
            ways.append(_climbs(end, series[-1], facts))
        reasons.append(
            Sentence(
                "The mean time to pass all states far out is {}, which must be finite.", series[-1]
            )
        )
    return Or(*ways), tuple(series) if len(series) > 1 else next(iter(series), None), reasons


def _climbs(end: End, series: Expr, facts: Facts) -> Boolean:
    """The weights up to n add up to about a constant, or the last one, or n times the last one.

    The third is so for weights that change like a power of n.
    """
    n, stays = end.n, 1 / end.link.up
    needs = [end.converges(stays, facts)]
    if needs[0] is S.false:
        return S.false
    ratio = growth(end.link.up / end.link.down, n, facts)
    needs.append(end.converges(end.resistance(facts), facts.given(*needs)))
    if ratio is None or any(x.has(Sum) for x in needs):
        return Lt(series, S.Infinity, evaluate=False)
    level = all_of(
        (zero_when(x, facts) for x in (ratio.base - 1, ratio.degree, ratio.scale - 1)), facts
    )
    return all_of([*needs, Or(negation(level), end.converges(n * stays, facts))], facts)
