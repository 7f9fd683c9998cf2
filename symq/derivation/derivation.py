"""A result with its working, ready to read, typeset and recheck."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from textwrap import indent
from typing import Any

from sympy import Basic, Expr, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.abbreviation import abbreviator
from symq.algebra.conditions import all_of, unconditional
from symq.algebra.facts import Facts
from symq.derivation.step import Scope, Step
from symq.derivation.verdict import Verdict
from symq.derivation.verification import verify
from symq.derivation.work import Alias, Derived, Note, Origin, Work, recorded
from symq.errors import NoClosedFormError
from symq.notation.display import Displayable, Rewrite, Sentence, joined, unchanged
from symq.notation.fitting import abridged
from symq.notation.layout import Row, aligned_rows


@dataclass(frozen=True, repr=False, eq=False)
class Derivation(Displayable):
    """The working of a result, from the model on.

    Attributes
    ----------
    result : what the plain call returns, in the user's own symbols.
    condition : when the result exists.
    definitions : the abbreviations that the steps may use, such as ``{rho: lam/mu}``.
    steps : each has `.text` and `.equations`.

    >>> from symq import Queue, derive
    >>> derive(Queue("M/M/1").system_size).definitions
    {rho: lambda/mu}
    """

    result: Any
    condition: Boolean
    definitions: Mapping[Symbol, Expr]
    steps: tuple[Step, ...]
    # For checking answers: what the model takes for granted, and the call that was derived.
    _facts: Facts = field(default_factory=Facts)
    _call: Origin | None = None

    def verify(self) -> Verdict:
        """Recheck every equation, and say which steps rest on a cited theorem."""
        return verify(self.steps)

    def latex(self) -> str:
        """A numbered list for a LaTeX document that loads amsmath."""
        return self._latex()

    def markdown(self) -> str:
        """A numbered list with formulas between dollar signs."""
        items = []
        for number, step in enumerate(self.steps, 1):
            marker, shown = f"{number}. ", _displayed(step)
            display = indent(f"\n\n$$\n{shown}\n$$", " " * len(marker)) if shown else ""
            items.append(marker + step.sentence.in_prose() + display)
        return "\n\n".join(items)

    def _latex(self, rewrite: Rewrite = unchanged) -> str:
        items = []
        for step in (_rewritten(step, rewrite) for step in self.steps):
            display = f"\n\\[\n{shown}\n\\]" if (shown := _displayed(step)) else ""
            items.append(f"\\item {step.sentence.in_prose()}{display}")
        return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])

    def _lines(self) -> Sequence[Sentence]:
        return [step.sentence for step in self.steps]

    def _rewritten(self, rewrite: Rewrite) -> "Derivation":
        return replace(self, steps=tuple(_rewritten(step, rewrite) for step in self.steps))

    def _repr_markdown_(self) -> str:
        return self._rewritten(abridged).markdown()

    def _repr_latex_(self) -> str:
        return self._latex(abridged)

    def __repr__(self) -> str:
        return "\n".join(
            f"{number}. " + repr(step).replace("\n", "\n" + " " * len(f"{number}."))
            for number, step in enumerate(self._rewritten(abridged).steps, 1)
        )


def derive(method: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Derivation:
    """Call a computing method, and return its result with the working.

    >>> from symq import Queue
    >>> working = derive(Queue("M/M/1").system_size().mean)
    >>> working.result, working.condition, working.definitions
    (lambda/(-lambda + mu), lambda < mu, {rho: lambda/mu})
    >>> working.verify().holds
    True
    """
    result, work = recorded(method, *args, **kwargs)
    steps = list(_finished(work))
    if not any(step.equations for step in steps[-2:]):
        with suppress(NoClosedFormError):
            steps = _concluded(result, work, steps)
    condition = all_of(work.conditions, unconditional(work.facts))
    plain = not any(callable(x) and not isinstance(x, Basic) for x in (*args, *kwargs.values()))
    owner = getattr(method, "__self__", None)
    call = Origin(owner, method if owner is None else method.__name__, args, kwargs)
    return Derivation(
        result, condition, work.definitions(), tuple(steps), work.facts, call if plain else None
    )


def _concluded(result: Any, work: Work, steps: list[Step]) -> list[Step]:
    """A derivation ends in its result."""
    if not isinstance(result, Derived):
        return steps
    (whole := Work()).include(work)
    result._derive_display(whole)
    if len(whole.entries) > len(work.entries):
        return list(_finished(whole))
    first, *rest = result._lines()
    first = first.continued() if first.template.startswith(("A ", "The ")) else first
    return [*steps, Step(Sentence("This gives {}.", joined([first, *rest], "; ")))]


def _notes(work: Work) -> Iterator[tuple[Work, Note]]:
    for owner, pending in work.entries:
        made = pending() if callable(pending) else pending
        yield from ((owner, note) for note in ([made] if isinstance(made, Step | Alias) else made))


def _finished(work: Work) -> Iterator[Step]:
    """The steps as they are shown: abbreviated, with each abbreviation introduced once."""
    facts = work.facts.given(*work.conditions)
    aliases: dict[Expr, Expr] = {}
    fresh = dict(work.abbreviations)
    seen, abbreviated = set(), abbreviator(work.abbreviations, facts)

    def shortened(expr: Basic) -> Basic:
        return abbreviated(expr.xreplace(aliases))

    for owner, note in _notes(work):
        if isinstance(note, Alias):
            aliases[note.expr] = note.name
            continue
        if note in seen:
            continue
        seen.add(note)
        step = note if note.verbatim else _rewritten(note, shortened)
        for defined in (x.lhs for x in step.equations if x.lhs in fresh):
            del fresh[defined]  # this step introduces it itself
        shown = [*step.sentence.formulas(), *step.equations, *step.ranges]
        if used := [name for name in fresh if any(expr.has(name) for expr in shown)]:
            meanings = joined((Sentence("{} = {}", x, fresh.pop(x)) for x in used), " and ")
            step = replace(
                step, sentence=Sentence("With {}, ", meanings) + step.sentence.continued()
            )
        yield replace(
            step,
            scope=Scope(facts, {**owner.known, **work.abbreviations}, tuple(owner.meanings)),
        )


def _rewritten(step: Step, rewrite: Rewrite) -> Step:
    """`step` with each formula rewritten. A link that becomes ``x = x`` is left out."""
    rows = [
        Row(relation.func(*map(rewrite, relation.args), evaluate=False), rewrite(where))
        for relation, where in step.rows()
    ]
    rows = [row for row in rows if row.relation.lhs != row.relation.rhs]
    return replace(
        step,
        sentence=step.sentence.rewritten(rewrite),
        equations=tuple(row.relation for row in rows),
        ranges=tuple(row.where for row in rows),
    )


def _displayed(step: Step) -> str:
    return aligned_rows(step.rows(), step.notes()) if step.equations else ""
