"""`check` and `Exercise`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sympy import Basic, Integer

from symq.derivation.equations import Equations
from symq.errors import ModelError, ParseError
from symq.exercises import conventions, slips
from symq.exercises.answers import Answer, from_text, state_symbol, with_definitions
from symq.exercises.decimals import allowing_for_rounding
from symq.exercises.equality import MOST_STEPS, Trial
from symq.exercises.feedback import Feedback, correct, invalid, undecided
from symq.exercises.objects import from_object
from symq.exercises.systems import check_system
from symq.exercises.task import Task, entries, read_task
from symq.notation.display import Displayable, Sentence, joined


def check(
    answer: Any, expected: Any, *, where: Any = None, assuming: Any = None, tolerance: Any = None
) -> Feedback:
    """Compare an answer, as text or as SymPy, with the right one.

    Parameters
    ----------
    expected : a formula, a condition, a vector, a matrix, a distribution, `Equations`, or a
        `Derivation` of one of those, whose condition and definitions then apply.
    where : definitions, such as ``{rho: lam/mu}``.
    assuming : a condition on the parameters.
    tolerance : the relative error allowed, in place of the rule for rounded decimals.

    >>> from symq import Queue, derive
    >>> check("ρ/(1-ρ)", derive(Queue("M/M/1").system_size().mean))
    Correct, and proved.
    Read as: ρ/(1 - ρ)
    """
    return _checked(answer, read_task(expected, where, assuming, tolerance))


def _checked(given: Any, task: Task) -> Feedback:
    try:
        if isinstance(task.value, Equations):
            return check_system(given, task)
        answer = from_text(given, task) if isinstance(given, str) else from_object(given, task)
        task = replace(with_definitions(task, answer.definitions), checks_support=answer.has_range)
    except ParseError as error:
        return invalid(error)
    found = _reply(answer, task)
    # Of "a = b", the last is the answer. What stands before must not contradict it.
    for earlier in (x for x in answer.earlier if found and not conventions.foreign(x.value, task)):
        if (before := _reply(earlier, task)).status == "incorrect":
            return before
    return found


def _reply(answer: Answer, task: Task) -> Feedback:
    found = replace(compared(answer, task), read_as=answer.value)
    if found.status != "incorrect" or answer.value.is_Matrix != task.value.is_Matrix:
        return found
    if (doubt := _undefined(answer.value, task)) is not None:
        return replace(undecided(doubt), read_as=answer.value)
    return found if found.hints else found._with_hints(*slips.hints(answer.value, task))


def _undefined(answer: Basic, task: Task) -> Sentence | None:
    """An answer is not called wrong for a name that may only lack its definition."""
    guesses = list(conventions.guesses(answer, task))
    for guess in (x for x in guesses if slips.agree(answer, task.defining(x))):
        meanings = joined((Sentence("{} = {}", *pair) for pair in guess.items()), " and ")
        words = "The exercise does not say that {}. With that, the answer would be right."
        return Sentence(words, meanings)
    for x in conventions.foreign(answer, task):
        if x.name == "rho" and not any(conventions.loads(task)) and not task.value.free_symbols:
            return Sentence("{} is not defined in this exercise.", x)
    return None


def compared(answer: Answer, task: Task, whole: Sentence | None = None) -> Feedback:
    """Entry by entry. One that is incorrect outweighs any that are undecided."""
    replies = []
    steps = max(MOST_STEPS // len(entries(task.value)), MOST_STEPS // 50)
    for value, shape, right, own, subject in _pairs(answer, task):
        found = Trial(value, right, own, steps).judged(subject or whole)
        if found.status == "incorrect":
            found = allowing_for_rounding(found, shape, answer.decimals, right, own)
        if found.status == "incorrect":
            return found
        replies.append(found)
    if open_ones := [x for x in replies if not x]:
        return open_ones[0]
    hints = next((x._hints for x in replies if x._hints), ())
    return correct(*hints, proved=all(x.proved for x in replies))


def _pairs(
    answer: Answer, task: Task
) -> Iterator[tuple[Basic, Basic, Basic, Task, Sentence | None]]:
    if not task.value.is_Matrix:
        yield answer.value, answer.shape, task.value, task, None
        return
    for i, right in enumerate(task.value):
        row, column = divmod(i, task.value.cols)
        place = f"entry {i + 1}" if 1 in task.value.shape else f"row {row + 1}, column {column + 1}"
        subject = Sentence("the value for {}", task.states[i]) if task.states else Sentence(place)
        if answer.value.is_Matrix:
            yield answer.value[i], answer.shape[i], right, task, subject
        else:
            own = task.defining({state_symbol(answer.value, task): Integer(task.states[i])})
            yield answer.value, answer.shape, right, own, subject


class Exercise(Displayable):
    """A `prompt` with its `solution`, which is whatever `check` takes. It shows only the prompt.

    >>> exercise = Exercise("How often is an M/M/1 queue empty?", "1 - rho")
    >>> exercise.check("-ρ + 1").status
    'correct'
    """

    def __init__(
        self,
        prompt: str,
        solution: Any,
        *,
        where: Any = None,
        assuming: Any = None,
        tolerance: Any = None,
    ) -> None:
        if not isinstance(prompt, str):
            raise ModelError(f"The prompt of an exercise is text, not {type(prompt).__name__}.")
        self.prompt, self.solution = prompt, solution
        self._task = read_task(solution, where, assuming, tolerance)

    def check(self, answer: Any) -> Feedback:
        """The reply to an answer."""
        return _checked(answer, self._task)

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("{}", line) for line in self.prompt.splitlines() or [""]]

    def _repr_latex_(self) -> None:
        return None  # prose wraps as plain text, and would not in a formula
