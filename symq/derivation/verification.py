"""Rechecking the equations of a derivation, as they are shown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sympy import Basic, Indexed, S
from sympy.core.relational import Relational

from symq.algebra.identity import Comparison, compare
from symq.derivation.equations import Equation
from symq.derivation.step import Step
from symq.derivation.verdict import Verdict, verdict
from symq.notation.display import Sentence, joined
from symq.notation.layout import Row
from symq.notation.quantities import Applied, Quantity


@dataclass(frozen=True)
class Report:
    """How the steps were checked, by their numbers from 1."""

    proved: tuple[int, ...]
    sampled: tuple[int, ...]
    unchecked: tuple[int, ...]
    cited: dict[int, str]


def verify(steps: Sequence[Step]) -> Verdict:
    """Identities are checked as identities; an equation in unknowns gets the solution put in."""
    outcomes: dict[int, list[Comparison]] = {}
    for number, step in enumerate(steps, 1):
        for row in step.rows():
            for comparison in _compared(row, step):
                if comparison.holds is False:
                    return _failure(number, row, comparison)
                outcomes.setdefault(number, []).append(comparison)
    unchecked = tuple(n for n, found in outcomes.items() if any(not c.holds for c in found))
    proved = tuple(n for n, found in outcomes.items() if all(c.proved for c in found))
    sampled = tuple(n for n in outcomes if n not in proved + unchecked)
    cited = {n: step.theorem for n, step in enumerate(steps, 1) if step.theorem}
    reasons = [
        Sentence("Some equations could not be checked." if unchecked else "Every equation holds."),
        *_listed("Proved by algebra", proved),
        *_listed("Checked numerically, at sample points", sampled),
        *_listed("Not checked", unchecked),
        *(Sentence(f"Step {number} rests on {theorem}.") for number, theorem in cited.items()),
    ]
    report = Report(proved, sampled, unchecked, cited)
    return verdict(None if unchecked else S.true, report, *reasons)


def _compared(row: Row, step: Step) -> Iterator[Comparison]:
    scope = step.scope
    if not isinstance(row.relation, Relational):
        yield Comparison(bool(row.relation), proved=True)
        return
    facts = scope.facts.given(scope.solved(row.where) if scope.values(row.where) else row.where)
    left, right = (_entries(scope.solved(side)) for side in row.relation.args)
    if len(left) != len(right):
        yield Comparison(False)
    for sides in zip(left, right, strict=False):
        if any(side.has(Indexed, Quantity, Applied) for side in sides):
            yield Comparison(None)
        else:
            yield compare(row.relation.func(*sides, evaluate=False), facts)


def _entries(side: Basic) -> list[Basic]:
    return list(side) if side.is_Matrix else [side]


def _failure(number: int, row: Row, comparison: Comparison) -> Verdict:
    failing = Equation(*row)
    reasons = [Sentence(f"Step {number} is wrong. This equation fails:"), *failing._lines()]
    point = comparison.counterexample or {}
    if values := [Sentence("{} = {}", x, v) for x, v in point.items() if v.is_number]:
        reasons.append(Sentence("It does so at {}.", joined(values)))
    return verdict(S.false, failing, *reasons)


def _listed(how: str, numbers: tuple[int, ...]) -> list[Sentence]:
    steps = "steps" if len(numbers) > 1 else "step"
    return [Sentence(f"{how}: {steps} {', '.join(map(str, numbers))}.")] if numbers else []
