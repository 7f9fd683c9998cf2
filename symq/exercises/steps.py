"""`check_steps`: the first line of a working that does not follow."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import Add, Basic, Eq, S, Symbol
from sympy.core.relational import Relational

from symq.errors import ModelError, ParseError
from symq.exercises import proofs, slips
from symq.exercises.answers import Answer, with_definitions
from symq.exercises.check import compared
from symq.exercises.equality import Trial
from symq.exercises.feedback import Feedback, correct, invalid, undecided
from symq.exercises.habits import blanked, without_numbering
from symq.exercises.objects import from_object
from symq.exercises.statements import StatementReader
from symq.exercises.task import Task, opaque, read_task
from symq.notation.display import Sentence, joined
from symq.notation.grammar import RELATIONS
from symq.notation.inputs import Vocabulary

_MOST_LINES = 200
_DRESSING = re.compile(
    r"^[\s$]*(?:<?=>|[⇒⇔⟹⟺∴]|\\(?:Rightarrow|Leftrightarrow|implies|iff)|so\b|hence\b)"
    r"|&|\\(?:begin|end)\{(?:align|equation|gather)\w*\*?\}|(?:\\\\|(?<![<>!])=)\s*$"
)
_FAULTS = {
    "incorrect": "does not follow",
    "invalid": "cannot be read",
    "undecided": "could not be checked",
}
# What one solves for may be negative, unlike a rate.
_UNKNOWNS = {name: Symbol(name, real=True) for name in "xyh"}


@dataclass(frozen=True)
class Link:
    """``left sign right``. It is `chained` if `left` was the end of the link before it."""

    left: Answer
    sign: str
    right: Answer
    chained: bool

    @property
    def claim(self) -> Basic:
        return RELATIONS[self.sign](self.left.value, self.right.value, evaluate=False)

    @property
    def name(self) -> Symbol | None:
        """The symbol that it gives a formula for."""
        x = self.left.value
        return x if self.sign == "=" and x.is_Symbol and not self.right.value.has(x) else None


def check_steps(lines: Any, *, where: Any = None, assuming: Any = None) -> Feedback:
    """Check a working, given as a list of lines or as one text.

    A formula must equal the one before it. An equation or inequality must follow from those at the
    start, which are taken as given. `.line` is the index of the first line that fails.

    >>> check_steps(["1/(1 - rho) - 1", "= (1 - 1 - rho)/(1 - rho)", "= -rho/(1 - rho)"]).line
    1
    """
    if isinstance(lines, str):
        rows = "\n" not in lines.strip() and "\\begin{align" in lines
        lines = lines.split("\\\\") if rows else lines.splitlines()
    if not isinstance(lines, Sequence):
        raise ModelError("Give the working as a list of lines, or as one text.")
    if len(lines) > _MOST_LINES:
        return invalid(ParseError(f"A working has up to {_MOST_LINES} lines, which is the limit."))
    words = Vocabulary()
    for line in lines:
        words.meanings = Vocabulary().learn(line).meanings | words.meanings
    own = (x for x in words.meanings.values() if isinstance(x, Symbol))
    own = (_UNKNOWNS.get(x.name, x) if x.is_real is None else x for x in own)
    return _Working(read_task(Add(*own), where, assuming, None)).judged(lines)


class _Working:
    def __init__(self, task: Task) -> None:
        self.task, self.names = task, _UNKNOWNS | dict(task.names)
        self.seen: set[Basic] = set(task.definitions)
        self.last: Answer | None = None
        self.exact: Answer | None = None
        self.shown: Basic | None = None
        self.given: list[int] = []  # the numbers of the lines that are taken as given
        self.replies: list[Feedback] = []

    def judged(self, lines: Sequence[Any]) -> Feedback:
        links: list[tuple[int, Link]] = []
        unreadable = None
        for number, line in enumerate(lines):
            try:
                links += [(number, link) for link in self._links(line)]
            except ParseError as error:
                unreadable = _at_line(invalid(error), number)
                break
        for i, (number, link) in enumerate(links):
            rearranged = any(not later.chained for _, later in links[i + 1 :])
            if self._is_given(link, rearranged):
                if proofs.spelled_out(link.claim, self.task) is None:
                    return _at_line(undecided(Sentence("It is too large to reason from.")), number)
                self._assume(link)
                self.given.append(number + 1)
            else:
                found = replace(self._follows(self._unrounded(link)), read_as=link.claim)
                self.replies.append(found if found else _at_line(found, number))
                if found.status == "incorrect":
                    return self.replies[-1]
            self.seen |= link.claim.free_symbols
        return self._in_all(len(links)) if unreadable is None else unreadable

    def _in_all(self, links: int) -> Feedback:
        if self.shown is None:
            return invalid(ParseError("The working is empty."))
        listed = joined(dict.fromkeys(self.given), " and ")
        hints = [Sentence("Taken as given: line {}.", listed)] * bool(self.given)
        found = correct(*hints, proved=all(x.proved for x in self.replies))
        if links and not self.replies:
            words = "There is no step to check: each line only gives something new."
            found = replace(undecided(Sentence(words)), line=self.given[-1] - 1)
        return next((x for x in self.replies if not x), replace(found, read_as=self.shown))

    def _links(self, line: Any) -> Iterator[Link]:
        if isinstance(line, str):
            line = blanked(_DRESSING, without_numbering(line))
            if not line.strip():
                return
        members, signs, continues = self._read(line)
        if continues and self.last is not None:
            yield Link(self.last, "=", members[0], True)
        for i, sign in enumerate(signs):
            yield Link(members[i], sign, members[i + 1], continues or i > 0)
        self.last, self.shown = members[-1], members[-1].value

    def _read(self, line: Any) -> tuple[list[Answer], Sequence[str], bool]:
        """Its members, the signs between them, and whether it goes on from the line before."""
        if not isinstance(line, str):
            task = replace(self.task, names=self.names)
            sides = line.args if isinstance(line, Relational) else [line]
            signs = [line.rel_op.replace("==", "=")] if len(sides) > 1 else []
            return [from_object(x, task, open_minded=True) for x in sides], signs, not signs
        versions = []
        for rounded in (False, True):
            reader = StatementReader(line, self.names, rounded=rounded, open_minded=True)
            with reader.whole():
                leading = reader.accept("=", "≈")
                statement = reader.statement()
            scalars = (reader.scalar(x, reader.tokens[0]) for x in statement.members)
            versions.append([opaque(x, self.names) for x in scalars])
            if not rounded:
                self.task = with_definitions(self.task, reader.definitions)
        self.names.update(Vocabulary().learn(versions[0]).meanings | self.names)
        members = [Answer(a, b, reader.decimals) for a, b in zip(*versions, strict=True)]
        return members, statement.signs, leading or not statement.signs

    def _is_given(self, link: Link, rearranged: bool) -> bool:
        """Only the opening lines can be: an equation that is worked on, or new names."""
        left, right = link.left.value, link.right.value
        if self.replies or not link.claim.free_symbols or proofs.impossible(link.claim, self.task):
            return False
        if link.chained:  # as in rho = lam/mu = 2/3
            return bool(self.given) and not right.free_symbols and rearranged
        if self.given or (link.name and link.name in self.task.definitions):
            new = link.claim.free_symbols - self.seen
            return link.name in new or (bool(self.given and new) and rearranged)
        return link.name is not None or rearranged or not right.free_symbols <= left.free_symbols

    def _assume(self, link: Link) -> None:
        task, claim = self.task, proofs.spelled_out(link.claim, self.task)
        if claim is None:
            return
        if (
            link.name is not None
            and isinstance(claim, Eq)
            and not claim.rhs.has(link.name)
            and not any(c.has(link.name) for c in task.facts.conditions)
        ):
            task = task.defining(
                {x: v.xreplace({link.name: claim.rhs}) for x, v in task.definitions.items()}
                | {link.name: claim.rhs}
            )
        else:
            task = replace(task, facts=task.facts.given(claim))
        self.task = task.counting(claim)

    def _unrounded(self, link: Link) -> Link:
        """A chain goes on from its last exact member, so that roundings do not add up."""
        rounded = link.left.shape != link.left.value
        if link.chained and rounded and link.sign == "=" and self.exact is not None:
            link = replace(link, left=self.exact)
        self.exact = link.left if link.chained and link.sign == "=" else None
        return link

    def _follows(self, link: Link) -> Feedback:
        if not link.chained and link.name is not None and link.name not in self.seen:
            self._assume(link)
            return undecided(Sentence("{} is new here. Define it at the start.", link.name))
        task = replace(self.task, value=link.left.value).counting(link.left.value)
        if any(proofs.implies(x, link.claim, task) for x in task.facts.conditions[-3:]):
            return correct(proved=True)
        if link.sign != "=":
            return Trial(link.claim, S.true, task).judged(Sentence("it"))
        answer, other = link.right, link.left
        if other.shape != other.value and answer.shape == answer.value:
            answer, task = other, replace(task, value=answer.value)  # the rounded side is judged
        found = compared(answer, task, Sentence("the right side"))
        if found.status == "incorrect" and link.chained:
            return found._with_hints(*slips.hints(answer.value, task, neighbors=False))
        return found


def _at_line(found: Feedback, number: int) -> Feedback:
    reason = Sentence(f"Line {number + 1} {_FAULTS[found.status]}.")
    return replace(found, line=number, _reasons=(reason, *found._reasons))
