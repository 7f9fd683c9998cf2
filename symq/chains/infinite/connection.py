"""Which states lead to which, where they cannot be listed."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from math import gcd
from typing import TypeVar

from sympy import Add, S

from symq.algebra.cases import Piece, cases, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.chains.infinite.levels import levels_of
from symq.chains.infinite.uniform import steps_of_walk
from symq.chains.limits import phases
from symq.chains.line import Line, Link, line_of
from symq.chains.model import Model
from symq.chains.solvers.geometric import tail_of
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.setting import plain
from symq.errors import NoClosedFormError, NotUniqueError, UnstableError

T = TypeVar("T")


def _for_all(compute: Callable[[Facts], T], facts: Facts) -> T:
    first, *others = {case.value for case in cases(compute, facts)}
    if others:
        raise NoClosedFormError("That depends on the parameters. Give the sizes values, with subs.")
    return first


def _rates(line: Line, facts: Facts) -> list[Piece[Link]]:
    return pieces(line.rates, line.n, resolved(line.low, facts), resolved(line.high, facts), facts)


def is_irreducible(work: Work, model: Model) -> bool:
    if (line := line_of(model)) is not None:
        work.add(step("A birth-death chain is irreducible if no rate up or down is 0."))
        return _for_all(lambda f: all(0 not in x.value for x in line.links(f)), model.facts)
    work.add(step("The moves repeat far out, so the first states show which lead to which."))
    if (tail := tail_of(model)) is not None and tail.is_irreducible():
        return True
    levels = levels_of(model)
    try:
        whole = len(levels.boundary) == len(levels.near) and len(levels.live) == len(levels.far)
    except (NotUniqueError, UnstableError):
        return False
    inner = levels.window[: len(levels.near) + len(levels.far) * levels.longest]
    return whole and not levels.is_finite and set(inner) <= set(levels.closed)


def absorbing_states(work: Work, model: Model) -> set[Hashable]:
    if (line := line_of(model)) is None:
        if is_irreducible(work, model):
            return set()
        raise NoClosedFormError("The absorbing states of this chain cannot be listed.")

    def stuck(facts: Facts) -> frozenset[Hashable]:
        found = [x for x in _rates(line, facts) if not any(x.value)]
        if not all((x.high - x.low).is_Integer for x in found):
            raise NoClosedFormError("The absorbing states of this chain cannot be listed.")
        return frozenset(plain(x.low + i) for x in found for i in range(x.high - x.low + 1))

    work.add(step("A state is absorbing if its rates up and down are both 0."))
    return set(_for_all(stuck, model.facts))


def period(work: Work, model: Model) -> int:
    """That of the closed class."""
    if not model.discrete:
        found = 1
    elif (line := line_of(model)) is not None:
        stays = _for_all(
            lambda f: any(not is_zero(1 - Add(*x.value), f) for x in _rates(line, f)), model.facts
        )
        found = 1 if stays else 2
    elif (steps := steps_of_walk(model)) and len(model.setting.variables) == 1:
        sizes = [int(k) for (k,) in steps] + [0] * (
            not is_zero(Add(*steps.values()) - S.One, model.facts)
        )
        found = gcd(*(k - sizes[0] for k in sizes)) // gcd(*sizes)
    else:
        levels = levels_of(model)
        if not levels.is_bounded:
            raise NoClosedFormError(
                "The period is derived where each state has finitely many moves."
            )
        table = levels.table(levels.closed)
        # A move that would leave the window is no loop.
        edge = levels.closed[-1][0] - levels.longest
        loops = {i: x for i, x in table.loops.items() if levels.closed[i][0] < edge}
        found = phases(replace(table, loops=loops), range(len(table)))[0]
    work.add(step(f"The greatest common divisor of the lengths of the cycles is {found}."))
    return found
