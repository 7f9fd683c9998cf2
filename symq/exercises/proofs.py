"""Algebra on answers. It has no bound on its work, so it only gets those that are small."""

from contextlib import suppress

from sympy import Basic, Eq, Expr, Function, Pow, Product, Rational, Sum, exp, gamma
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.functions.combinatorial.factorials import CombinatorialFunction

from symq.algebra.cases import BRANCHING, cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.ranges import total, unbranched
from symq.algebra.ring import Ring, as_quotient
from symq.algebra.tidy import size
from symq.errors import SymqError
from symq.exercises.task import Task, is_condition
from symq.notation.limits import expanded_size

_MOST_INK, _MOST_TERMS, _MOST_BRANCHES, _LARGEST_INDEX = 1500, 200_000, 8, 64


def is_tame(formula: Basic) -> bool:
    inner = [x.exp for x in formula.atoms(Pow, exp)]
    inner += [x for node in formula.atoms(Sum, Product) for limit in node.limits for x in limit]
    plain = (*BRANCHING, AppliedUndef, exp)
    inner += [x for f in formula.atoms(Function) if not isinstance(f, plain) for x in f.args]
    numbers = (x for part in inner for x in part.atoms(Rational))
    return (
        size(formula) <= _MOST_INK
        and all(max(abs(x.p), x.q) <= _LARGEST_INDEX for x in numbers)
        and all(x.exp.is_Rational and abs(x.exp) <= 2 for part in inner for x in part.atoms(Pow))
        and not any(part.has(CombinatorialFunction, gamma) for part in inner)
        and sum(len(x.args) - 1 or 1 for x in formula.atoms(*BRANCHING)) <= _MOST_BRANCHES
        and len(formula.atoms(Relational)) <= _MOST_BRANCHES
        and expanded_size(formula) <= _MOST_TERMS
    )


def spelled_out(formula: Basic, task: Task) -> Basic | None:
    """`formula` with the definitions put in; None if it is too large for algebra."""
    if not all(map(is_tame, (formula, *task.definitions.values()))):
        return None
    formula = formula.xreplace(task.definitions)
    return formula if is_tame(formula) else None


def impossible(condition: Basic, task: Task) -> bool:
    plain = spelled_out(condition, task)
    return plain is not None and task.facts.decide(plain) is False


def equivalent(answer: Basic, expected: Basic, task: Task) -> bool:
    """True only with a proof."""
    if is_condition(expected):
        return implies(answer, expected, task) and implies(expected, answer, task)
    first, second = (spelled_out(x, task) for x in (answer, expected))
    if first is None or second is None:
        return False
    with suppress(SymqError, ZeroDivisionError):
        gap = first - second
        if first == second or not is_tame(gap):
            return bool(first == second)
        return is_zero(gap, task.facts) or _by_cases(gap, task.facts)
    return False


def implies(premise: Basic, conclusion: Basic, task: Task) -> bool:
    """True only with a proof."""
    first, second = (spelled_out(x, task) for x in (premise, conclusion))
    if first is None or second is None:
        return False
    with suppress(SymqError, ZeroDivisionError):
        if isinstance(first, Eq) and isinstance(second, Eq):
            ring = Ring(gaps := [x.lhs - x.rhs for x in (first, second)])
            known, claimed = (ring.quotient(gap)[0] for gap in gaps)
            if not known.is_zero() and (claimed.gcd(known).degrees() == known.degrees()):
                return True
        return bool(task.facts.given(first).decide(second))
    return False


def _by_cases(gap: Expr, facts: Facts) -> bool:
    """With sums in closed form, and without the isolated cases where there is no value."""
    sums = [x for x in gap.atoms(Sum) if len(x.limits) == 1 and not x.function.has(Sum)]
    if not (sums or gap.has(*BRANCHING)) or len(sums) > 2 or any(size(x) > 40 for x in sums):
        return False

    def vanishes(known: Facts) -> bool:
        rest = resolved(gap, known)
        for node in (x for x in sums if rest.has(x)):
            index, low, high = node.limits[0]
            pieces = unbranched(node.function, index, low, high, known)
            rest = rest.xreplace({node: total(pieces, index, known, generic=True)})
        if known.solved.keys() - facts.solved.keys():
            ring, _, bottom = as_quotient(rest)
            if is_zero(ring.expr(bottom), known):
                return True
        return is_zero(rest, known)

    return all(case.value for case in cases(vanishes, facts))
