"""What a check says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from sympy import Basic, Lambda, S
from sympy.logic.boolalg import BooleanAtom

from symq.errors import ParseError
from symq.notation.display import Displayable, Sentence, joined


class Counterexample(dict[Any, Basic]):
    """Values of the symbols, with the two that differ there: `answer` and `expected`.

    The answer is NaN where it is undefined.
    """

    def __init__(self, point: Mapping[Any, Basic], answer: Basic, expected: Basic) -> None:
        super().__init__(point)
        self.answer, self.expected = answer, expected

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        return str(self.sentence())

    def place(self) -> Sentence:
        pairs = (
            (x(*value.variables), value.expr) if isinstance(value, Lambda) else (x, value)
            for x, value in self.items()
        )
        return joined((Sentence("{} = {}", *pair) for pair in pairs), most=14)

    def sentence(self, subject: Sentence | None = None) -> Sentence:
        subject = subject or Sentence("the answer")
        if isinstance(self.answer, BooleanAtom):
            words = "holds, but should not" if self.answer else "fails, but should hold"
            found = Sentence("{} " + words + ".", subject)
        elif self.answer is S.NaN:
            found = Sentence("{} is undefined, but should be {}.", subject, self.expected)
        else:
            found = Sentence("{} is {}, but should be {}.", subject, self.answer, self.expected)
        return (
            Sentence("At {}, {}", self.place(), found) if len(self) else Sentence("Here {}", found)
        )


@dataclass(frozen=True, repr=False)
class Feedback(Displayable):
    """The reply to an answer. It is true only if the answer is correct.

    Attributes
    ----------
    status : "correct", "incorrect", "invalid" (unreadable) or "undecided".
    proved : whether algebra showed a correct answer to be so; else it was checked numerically.
    read_as : the answer as SymPy, or None if it is invalid.
    counterexample : for an incorrect answer, a dict of values with `.answer` and `.expected`.
    hints : sentences on what may have gone wrong.
    line : the index of the line or equation at fault.
    position : where the reading of an invalid text stopped.

    >>> from symq import check
    >>> feedback = check("1 - p", "p")
    >>> feedback.status, feedback.hints
    ('incorrect', ['This is the complement: 1 minus what is asked.'])
    """

    status: str
    proved: bool = False
    read_as: Any = None
    counterexample: Counterexample | None = None
    line: int | None = None
    position: int | None = None
    _reasons: tuple[Sentence, ...] = ()
    _hints: tuple[Sentence, ...] = ()

    @property
    def hints(self) -> list[str]:
        return list(map(str, self._hints))

    def __bool__(self) -> bool:
        return self.status == "correct"

    def _showing(self, typed: Basic) -> Self:
        """With the answer in the counterexample as the decimal that was typed."""
        old = self.counterexample
        assert old is not None
        shown = (
            x.rewritten(lambda part: typed if part == old.answer else part) for x in self._reasons
        )
        return replace(self, _reasons=tuple(shown))

    def _with_hints(self, *hints: Sentence) -> Self:
        return replace(self, _hints=tuple(dict.fromkeys((*self._hints, *hints))))

    def _lines(self) -> Sequence[Sentence]:
        how = ", and proved" if self.proved else ", checked numerically"
        lines = [Sentence(self.status.capitalize() + how * bool(self) + ".")]
        if isinstance(self.read_as, Displayable):
            lines += [Sentence("Read as:"), *self.read_as._lines()]
        elif self.read_as is not None:
            lines.append(Sentence("Read as: {}", self.read_as))
        return [*lines, *self._reasons, *self._hints]


def correct(*hints: Sentence, proved: bool) -> Feedback:
    return Feedback("correct", proved, _hints=hints)


def incorrect(found: Counterexample, subject: Sentence | None = None) -> Feedback:
    return Feedback("incorrect", counterexample=found, _reasons=(found.sentence(subject),))


def undecided(hint: Sentence) -> Feedback:
    return Feedback("undecided", _hints=(hint,))


def invalid(error: ParseError) -> Feedback:
    reasons: tuple[Sentence, ...] = ()
    if error.text:
        start = max(0, error.position - 25)
        before, after = error.text[start : error.position], error.text[error.position :][:25]
        marked = "".join(x if x.isprintable() else " " for x in f"{before}<?>{after}")
        reasons = (Sentence(f"Reading stopped at position {error.position}: " + "{}", marked),)
    hints = (Sentence("{}", error.args[0]),)
    return Feedback("invalid", position=error.position, _reasons=reasons, _hints=hints)
