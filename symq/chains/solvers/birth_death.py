"""The stationary law of a birth-death chain, from the flows across its cuts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import And, Eq, Expr, IndexedBase, Or, Piecewise, S, Sum, Symbol, Tuple, sqrt
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece, cases, decided, piecewise
from symq.algebra.conditions import all_of
from symq.algebra.facts import Facts, between
from symq.algebra.identity import is_zero
from symq.algebra.products import factorize, running_product
from symq.algebra.ranges import summable, tails, written
from symq.algebra.regions import described
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.terms import convergence, negation
from symq.algebra.tidy import product, shortest, tidy
from symq.chains.line import Line, Link, Run
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.counts import CountLaw, Profile
from symq.distributions.setting import Setting
from symq.errors import NotUniqueError, SymqError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI

_SMALL = 6


@dataclass(frozen=True)
class Solution:
    """Weights that balance every cut of a closed class, and when they make a law."""

    run: Run
    anchor: Expr
    segments: tuple[Piece[Expr], ...]
    summable: Boolean
    regular: Boolean  # no explosion
    series: tuple[Expr, ...]  # those that decide `regular`, where that is in doubt


def stationary_law(
    work: Work, line: Line, setting: Setting, names: IndexedBase = PI, subject: Symbol | None = None
) -> CountLaw:
    """Raises `UnstableError` or `NotUniqueError` only if that holds for all parameters."""
    n = line.n
    found = _without_small_sizes(
        cases(lambda facts: _solution(line, facts), setting.facts), line, setting.facts
    )
    solved = [case.giving(case.value) for case in found if isinstance(case.value, Solution)]
    if not solved:
        raise next(case.value for case in found if isinstance(case.value, SymqError))
    needs = [all_of([case.value.summable, case.value.regular], case.facts) for case in solved]
    condition = needs[0]
    if len(solved) < len(found) or len(set(needs)) > 1:
        each = zip(solved, needs, strict=True)
        condition = Or(*(all_of([*c.conditions, need], setting.facts) for c, need in each))
    profiles = [
        replace(case, facts=case.facts.given(need)).then(
            lambda facts, x: Profile.of(x.segments, x.anchor, n, facts)
        )
        for case, need in zip(solved, needs, strict=True)
    ]
    flat = [profile for group in profiles for profile in group]
    law = CountLaw(
        subject or setting.unused("X", "Y"), setting, condition, (line.low, line.high), flat, names
    )
    work.assume(replace(setting.facts, variables=setting.facts.variables | {n}))
    work.require(condition)
    work.known[names] = law._at
    work.abbreviations = _load(solved[-1].value.run.links, n, setting)
    work.add(lambda: _steps(line, setting.facts, solved, profiles, law))
    for alias in law._aliases():
        work.add(alias)
    return law


def _without_small_sizes(
    found: list[Case[Solution | SymqError]], line: Line, facts: Facts
) -> list[Case[Solution | SymqError]]:
    """The general case alone, if the others are single sizes for which its formulas hold too."""
    size = line.high
    if (
        len(found) == 1
        or not size.is_Symbol
        or not all(isinstance(x.value, Solution) for x in found)
    ):
        return found
    general = [x for x in found if not x.facts.decide(size <= _SMALL)]
    small = [
        (x, S(k))
        for x in found
        for k in range(_SMALL + 1)
        if x not in general and x.facts.decide(Eq(size, k)) is not False
    ]

    def weights(case: Case[Any], value: Expr) -> list[Expr]:
        parts = [
            instantiated(Tuple(x.low, x.high, x.value), {size: value}) for x in case.value.segments
        ]
        if any(high < low - 1 for low, high, _ in parts):
            return []
        return [
            instantiated(x, {line.n: S(i)}) for low, high, x in parts for i in range(low, high + 1)
        ]

    def agree(a: list[Expr], b: list[Expr]) -> bool:
        return len(a) == len(b) and all(is_zero(x - y, facts) for x, y in zip(a, b, strict=True))

    if len(general) == 1 and all(agree(weights(x, k), weights(general[0], k)) for x, k in small):
        return [Case(facts, general[0].value)]
    return found


def _solution(line: Line, facts: Facts) -> Solution | SymqError:
    n = line.n
    runs = list(line.closed_runs(facts))
    if not runs:
        return UnstableError(
            "There is no stationary law: every state is left for good, sooner or later.", S.false
        )
    if len(runs) > 1:
        named = [(run.low, run.high) for run in runs]
        listed = (text(a) if a == b else f"{text(a)} to {text(b)}" for a, b in named)
        return NotUniqueError(
            f"The stationary law is not unique: there are several closed classes, such as "
            f"{' and '.join('{' + name + '}' for name in listed)}.",
            classes=[
                tuple(range(a, b + 1)) if (a.is_Integer and b.is_Integer) else (a, b)
                for a, b in named
            ],
        )
    anchor, segments = measure(runs[0], n, facts)
    if (finite := summable(segments, n, facts)) is S.false:
        shown = text(written([p for p in segments if tails(p, n)], n))
        return UnstableError(
            "There is no stationary law: the solution of the balance equations cannot be "
            f"normalized, because {shown} diverges.",
            S.false,
        )
    escapes = [] if line.discrete else list(_escapes(runs[0], segments, n, facts))
    known = facts.given(finite)
    regular = all_of((negation(convergence(x, n, low, known)) for x, low in escapes), known)
    series = tuple(Sum(x, (n, low, S.Infinity)) for x, low in escapes)
    if regular is S.false:
        return UnstableError(
            "There is no stationary law. The balance equations have a summable solution, but the "
            f"chain explodes: it is transient, since {text(series[-1])} converges.",
            S.false,
        )
    return Solution(runs[0], anchor, tuple(segments), finite, regular, series)


def measure(run: Run, n: Symbol, facts: Facts) -> tuple[Expr, list[Piece[Expr]]]:
    """A state, and the weights that balance each link and are 1 in that state."""
    links, anchor, segments = list(run.links), run.low, []
    if anchor is S.NegativeInfinity:
        first = links.pop(0)
        anchor = first.high + 1 if first.high is not S.Infinity else S.Zero
        if first.high is S.Infinity:
            links.append(replace(first, low=anchor))
        # Read downwards, the chain is a birth-death chain in -n.
        back = (first.value.down / first.value.up).xreplace({n: -n - 1})
        weight = running_product(back, n, -anchor, facts.ranging(n, -anchor))
        segments.append(Piece(first.low, anchor - 1, weight.xreplace({n: -n})))
    level = S.One
    for link in links:
        ratio = link.value.up / link.value.down
        weight = level * running_product(ratio, n, link.low, facts.ranging(n, link.low, link.high))
        if link is links[-1] and link.low == link.high and segments and not link.low.is_number:
            # A last link of its own concerns one state, and the formula before reaches up to it.
            segments[-1] = replace(segments[-1], high=link.low)
            segments.append(Piece(run.high, run.high, _neat(weight.xreplace({n: run.high}), facts)))
            break
        last = run.high if link is links[-1] else link.high
        segments.append(Piece(link.low, last, _neat(weight, facts.ranging(n, link.low, last))))
        if link is not links[-1]:
            level = instantiated(weight, {n: link.high + 1})
    if not links:
        segments.append(Piece(anchor, anchor, S.One))
    return anchor, _longest_tail(segments, n, facts)


def weight_formula(line: Line, facts: Facts) -> Expr:
    """The weights of `measure` as one formula."""
    n = line.n

    def formula(known: Facts) -> Expr:
        segments = [x for run in line.closed_runs(known) for x in measure(run, n, known)[1]]
        branches = [(x.value, And(n >= x.low, n <= x.high)) for x in segments]
        whole = Piecewise(*branches, (int(len(list(line.closed_runs(known))) > 1), True))
        return decided(whole, known.ranging(n, line.low, line.high))

    return piecewise(cases(formula, facts))


def _neat(weight: Expr, facts: Facts) -> Expr:
    return shortest([weight, tidy(weight, facts)])


def _longest_tail(segments: list[Piece[Expr]], n: Symbol, facts: Facts) -> list[Piece[Expr]]:
    """Let the last formula reach down as far as it holds, as ``2 rho**n`` does in M/M/2."""
    *head, tail = segments
    while head and (head[-1].high - head[-1].low).is_Integer and tail.high != tail.low:
        before = head[-1]
        values = [instantiated(piece.value, {n: before.high}) for piece in (before, tail)]
        if values[1].has(*UNDEFINED) or not is_zero(values[0] - values[1], facts):
            break
        tail = replace(tail, low=before.high)
        head[-1:] = [replace(before, high=before.high - 1)] if before.high != before.low else []
    return [*head, tail]


def _escapes(
    run: Run, segments: Sequence[Piece[Expr]], n: Symbol, facts: Facts
) -> Iterator[tuple[Expr, Expr]]:
    """For each infinite end where the chain might explode, a series that must diverge.

    It is that of 1/(rate * weight). By the Cauchy-Schwarz inequality it diverges for summable
    weights unless that of 1/sqrt(rate) converges.
    """
    ends = []
    if run.high is S.Infinity:
        ends.append((run.links[-1].value.up, segments[-1].value, run.links[-1].low))
    if run.low is S.NegativeInfinity:
        rate = run.links[0].value.down.xreplace({n: -n - 1})
        ends.append((rate, segments[0].value.xreplace({n: -n}), -segments[0].high))
    for rate, weight, low in ends:
        low = S.Zero if low.is_infinite else low
        if rate.has(n) and convergence(1 / sqrt(rate), n, low, facts) is not S.false:
            yield tidy(1 / (rate * weight), facts), low


def _load(links: Sequence[Piece[Link]], n: Symbol, setting: Setting) -> dict[Symbol, Expr]:
    """The name rho for the constant in the last ratio of rates, where that saves ink."""
    if not links or setting.unused("rho").name != "rho":
        return {}
    constant = factorize(links[-1].value.up / links[-1].value.down, n).constant
    constant = tidy(-constant if setting.facts.sign(constant) < 0 else constant, setting.facts)
    worthwhile = len(constant.free_symbols) > 1 and constant.is_rational_function()
    return {Symbol("rho", positive=True): constant} if worthwhile else {}


def _cuts(
    links: Sequence[Piece[Link]], n: Symbol, case: Case[Solution], pi: IndexedBase
) -> Iterator[Equation]:
    for link in links:
        up, down = link.value
        yield from _family(product([up, pi[n]]), product([down, pi[n + 1]]), link, n, case)


def _family(
    left: Expr, right: Expr, piece: Piece[Any], n: Symbol, case: Case[Solution]
) -> list[Equation]:
    """An equation on a range; on a range of one state, the equation of that state."""
    if case.facts.is_positive(piece.low - piece.high):
        return []
    if piece.low == piece.high:
        sides = (instantiated(side, {n: piece.low}) for side in (left, right))
        return equal(*sides, where=And(*case.conditions))
    inside = [between(piece.low, n, piece.high), *case.conditions]
    where, _ = described(inside, [n], replace(case.facts, conditions=()).ranging(n))
    return equal(left, right, where=where)


def _steps(
    line: Line,
    facts: Facts,
    solved: Sequence[Case[Solution]],
    profiles: Sequence[Sequence[Case[Profile]]],
    law: CountLaw,
) -> Iterator[Step]:
    n, pi = line.n, law._names
    yield step(line.description(facts), verbatim=True)
    for case in solved:
        run = case.value.run
        if not all(
            case.facts.decide(Eq(*ends)) for ends in ((run.low, line.low), (run.high, line.high))
        ):
            span = Eq(n, run.low) if run.low == run.high else between(run.low, n, run.high)
            yield step(Sentence("The law lives on the closed class {}; other states get 0.", span))
    if cuts := [x for case in solved for x in _cuts(case.value.run.links, n, case, pi)]:
        sentence = Sentence("The flows across the cut between {} and {} balance:", n, n + 1)
        yield step(sentence, cuts, verbatim=True)
        weights = (
            equation
            for case in solved
            for piece in case.value.segments
            for equation in _family(
                pi[n], product([pi[case.value.anchor], piece.value]), piece, n, case
            )
        )
        yield step("Iterating gives", weights)
        yield _normalization(n, pi, solved, profiles)
    for series in dict.fromkeys(x for case in solved for x in case.value.series):
        words = "This is a stationary law only if the chain does not explode, which is when {}."
        yield step(
            Sentence(words, Eq(series, S.Infinity, evaluate=False)), theorem="Reuter's criterion"
        )
    yield step("Hence", law._statement(weights=False))


def _normalization(
    n: Symbol,
    pi: IndexedBase,
    solved: Sequence[Case[Solution]],
    profiles: Sequence[Sequence[Case[Profile]]],
) -> Step:
    equations = []
    for case, group in zip(solved, profiles, strict=True):
        unit = pi[case.value.anchor]
        series = product([unit, written(case.value.segments, n)])
        for profile in reversed(group):
            closed = product([unit, profile.value.total])
            news = series.has(Sum) and series.as_dummy() != closed.as_dummy()
            sides = (S.One, series, closed) if news and profile is group[-1] else (S.One, closed)
            equations += equal(*sides, where=And(*profile.conditions))
    needs = {case.value.summable for case in solved}
    if len(needs) == 1 and S.true not in needs:
        return step(Sentence("The probabilities sum to one, which needs {}:", *needs), equations)
    return step("The probabilities sum to one:", equations)
