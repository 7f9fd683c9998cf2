"""`check_steps`: the first line of a working that does not follow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import Add, Basic, Eq, Expr, S, Symbol, Tuple
from sympy.core.relational import Relational

from symq.errors import ModelError, ParseError
from symq.exercises import proofs, slips
from symq.exercises.answers import Answer
from symq.exercises.check import compared
from symq.exercises.equality import Trial
from symq.exercises.feedback import Feedback, correct, invalid, undecided
from symq.exercises.reading import AnswerReader
from symq.exercises.task import Task, opaque, read_task
from symq.notation.display import Sentence
from symq.notation.grammar import RELATIONS
from symq.notation.inputs import Vocabulary

_MOST_LINES = 200
_ARROW = re.compile(
    r"^[\s$]*(?:<?=>|[⇒⇔⟹⟺∴]|\\(?:Rightarrow|Leftrightarrow|implies|iff)|so\b|hence\b)|&|\\\\\s*$"
)


@dataclass(frozen=True)
class Line:
    """Formulas with signs between them. One that `continues` starts with "=" or has no sign."""

    members: Sequence[Answer]
    signs: Sequence[str]
    continues: bool

    def claim(self) -> Basic:
        """What its first link says; with more links, about their last member."""
        relation = RELATIONS[next((x for x in self.signs if x != "="), "=")]
        return relation(self.members[0].value, self.members[-1].value, evaluate=False)


def check_steps(lines: Any, *, where: Any = None, assuming: Any = None) -> Feedback:
    """Check a working, given as a list of lines or as one text.

    A formula must equal the one before it, and an equation or inequality must follow from the one
    before it. `.line` is the index of the first line that fails.

    >>> check_steps(["1/(1 - rho) - 1", "= (1 - 1 - rho)/(1 - rho)", "= -rho/(1 - rho)"]).line
    1
    """
    lines = lines.splitlines() if isinstance(lines, str) else lines
    if not isinstance(lines, Sequence):
        raise ModelError("Give the working as a list of lines, or as one text.")
    if len(lines) > _MOST_LINES:
        return invalid(ParseError(f"A working has up to {_MOST_LINES} lines, which is the limit."))
    words = Vocabulary()
    for line in lines:
        words.meanings = Vocabulary().learn(line).meanings | words.meanings
    start = Tuple(*(x for x in words.meanings.values() if isinstance(x, Symbol)))
    task = read_task(Add(*start), where, assuming, None)
    names, before, replies = dict(task.names), None, []
    for number, given in enumerate(lines):
        if isinstance(given, str) and not given.strip():
            continue
        try:
            line = _read(given, names)
        except ParseError as error:
            return _at_line(invalid(error), number)
        found = replace(
            _follows(line, before, task),
            read_as=line.claim() if line.signs else line.members[0].value,
        )
        if found.status == "incorrect":
            return _at_line(found, number)
        replies.append(found if found else _at_line(found, number))
        if line.continues and before is not None:
            kept = before.members[:1] if before.signs else []
            line = Line([*kept, *line.members], [*before.signs, *line.signs], False)
        before = line
    if not replies:
        return invalid(ParseError("The working is empty."))
    settled = replace(correct(proved=all(x.proved for x in replies)), read_as=replies[-1].read_as)
    return next((x for x in replies if not x), settled)


def _at_line(found: Feedback, number: int) -> Feedback:
    fault = {
        "incorrect": "does not follow",
        "invalid": "cannot be read",
        "undecided": "could not be checked",
    }
    reason = Sentence(f"Line {number + 1} {fault[found.status]}.")
    return replace(found, line=number, _reasons=(reason, *found._reasons))


def _read(given: Any, names: dict[str, Any]) -> Line:
    if not isinstance(given, str):
        words = Vocabulary()
        words.meanings = names
        try:
            sides = given.args if isinstance(given, Relational) else [given]
            values = [
                opaque(words.expression(words.adopted(x, "A line"), "A line", infinite=True), names)
                for x in sides
            ]
        except ModelError as error:
            raise ParseError(str(error)) from None
        signs = [given.rel_op.replace("==", "=")] if len(values) > 1 else []
        return Line([Answer(x, x) for x in values], signs, not signs)
    text = _ARROW.sub(lambda found: " " * len(found[0]), given)
    versions = []
    for rounded in (False, True):
        reader = AnswerReader(text, names, rounded=rounded, open_minded=True)
        with reader.whole():
            leading = reader.accept("=", "≈")
            statement = reader.statement()
        versions.append(
            [opaque(reader.scalar(x, reader.tokens[0]), names) for x in statement.members]
        )
    names.update(Vocabulary().learn(versions[0]).meanings | names)
    members = [Answer(a, b, reader.decimals) for a, b in zip(*versions, strict=True)]
    return Line(members, statement.signs, leading or not statement.signs)


def _follows(line: Line, before: Line | None, task: Task) -> Feedback:
    replies, members, signs = [], list(line.members), list(line.signs)
    if before is not None and line.continues:
        members, signs = [before.members[-1], *members], ["=", *signs]
    elif signs:
        head = Line(members[:2], signs[:1], False)
        replies.append(_premise(head, task) if before is None else _implied(head, before, task))
        members, signs = members[1:], signs[1:]
    for left, sign, right in zip(members, signs, members[1:], strict=False):
        link = Line([left, right], [sign], False)
        replies.append(
            _equal(right, left.value, task) if sign == "=" else _holds(link.claim(), task)
        )
    worst = min(replies, key=lambda x: (x.status != "incorrect", bool(x), x.proved), default=None)
    return correct(proved=True) if worst is None else worst


def _equal(answer: Answer, expected: Expr, task: Task) -> Feedback:
    task = replace(task, value=expected).counting(expected)
    found = compared(answer, task)
    return (
        found._with_hints(*slips.hints(answer.value, task))
        if found.status == "incorrect"
        else found
    )


def _holds(claim: Basic, task: Task) -> Feedback:
    return Trial(claim, S.true, task).judged(Sentence("it"))


def _premise(line: Line, task: Task) -> Feedback:
    """The first line is taken as given, if it can be true at all."""
    claim, (left, right) = line.claim(), line.members
    if claim.free_symbols and not proofs.impossible(claim, task):
        return correct(proved=True)
    return _equal(right, left.value, task) if isinstance(claim, Eq) else _holds(claim, task)


def _implied(line: Line, before: Line, task: Task) -> Feedback:
    (left, right), first, last = line.members, before.members[0].value, before.members[-1].value
    if set(line.signs) == {"="} >= set(before.signs):
        if left.value in (first, last):
            found = _equal(right, last if left.value == first else first, task)
            if (
                found
                or (not last.free_symbols & first.free_symbols and first.is_Symbol)
                or not before.signs
            ):
                return found
        elif not before.signs:
            found = _equal(right, last, task)
            return found if left.value.is_Symbol or not found else _equal(left, last, task)
    if not before.signs:
        return _holds(line.claim(), task)
    premise = proofs.spelled_out(before.claim(), task)
    if premise is None or premise is S.false:
        return undecided(Sentence("The line before it is too large to reason from, or is false."))
    if (
        left.value.is_Symbol
        and not before.claim().has(left.value)
        and left.value not in task.definitions
        and not premise.has(left.value)
    ):
        return undecided(Sentence("{} is new here. Give definitions with where=.", left.value))
    if proofs.implies(premise, line.claim(), task):
        return correct(proved=True)
    task = replace(task, facts=task.facts.given(premise)).counting(premise)
    return (
        _equal(right, left.value, task)
        if line.signs[0] == "=" and right.decimals
        else _holds(line.claim(), task)
    )
