"""What a document is made of, whatever it is written in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias, runtime_checkable

from sympy import Basic, Eq, S
from sympy.core.relational import Relational

from symq.chains.methods.base import ChainBase
from symq.derivation.derivation import Derivation
from symq.derivation.equations import Equations
from symq.derivation.step import Step
from symq.errors import ModelError
from symq.exercises.check import Exercise
from symq.notation.display import Displayable, Range, Rewrite, Sentence, Tableau, as_sympy
from symq.notation.fitting import abridged
from symq.notation.latex_printer import LatexPrinter
from symq.notation.layout import LINE, Row, aligned_lines, formula_lines
from symq.notation.widths import width
from symq.publish.matrices import labeled_matrix
from symq.publish.plot_tikz import Plot, is_plot

_MOST_EQUATIONS = 60
_TALL = re.compile(r"\\begin|\\frac.*\\(?:sum|prod|int)")
_LABEL = re.compile(r"[A-Za-z][\w:.-]*", re.ASCII)


@runtime_checkable
class Picture(Protocol):
    def tikz(self) -> str: ...
    def svg(self) -> str: ...


@dataclass(frozen=True)
class Heading:
    level: int
    text: str


@dataclass(frozen=True)
class Paragraph:
    """The user's prose, or a sentence of ours, after a bold `lead`."""

    content: str | Sentence
    lead: str = ""


@dataclass(frozen=True)
class Display:
    lines: Sequence[str]
    label: str | None = None


@dataclass(frozen=True)
class Steps:
    items: Sequence[Sequence["Block"]]


@dataclass(frozen=True)
class Table:
    headings: Sequence[Sentence]
    rows: Sequence[Sequence[Sentence | Display]]
    alignment: str


Block: TypeAlias = Heading | Paragraph | Display | Steps | Table | Picture


@dataclass
class Composer:
    """Turns items into blocks. `rewrite` changes the notation of each formula."""

    rewrite: Rewrite
    solutions: bool
    exercises: int = 0
    labels: set[str] = field(default_factory=set)

    def shown(self, expr: Basic) -> Basic:
        return self.rewrite(abridged(expr))

    def blocks(self, item: Any) -> Iterator[Block]:
        if isinstance(item, str):
            yield from _prose(item)
        elif isinstance(item, Picture):
            yield item._rewritten(self.rewrite) if hasattr(item, "_rewritten") else item
        elif is_plot(item):
            yield Plot(item)
        elif isinstance(item, Exercise):
            yield from self._exercise(item)
        elif isinstance(item, Derivation):
            steps = item._rewritten(self.shown).steps
            yield from (
                [Steps([list(self._step(step)) for step in steps])]
                if steps
                else self.blocks(item.result)
            )
        elif isinstance(item, Equations):
            yield self._equations(item)
        elif isinstance(item, ChainBase):
            yield from self._chain(item)
        elif isinstance(item, Tableau):
            yield from self._tableau(item)
        elif isinstance(item, Displayable):
            yield from self._lines(item._lines())
        elif isinstance(item, Mapping):
            yield from self._labeled(item)
        else:
            yield Display(formula_lines(self.shown(_formula(item))))

    def _labeled(self, item: Mapping[Any, Any]) -> Iterator[Block]:
        for label, content in item.items():
            if not (isinstance(label, str) and _LABEL.fullmatch(label)) or label in self.labels:
                raise ModelError(
                    f'A label is used once, and is a word such as "eq:wait"; not {label!r}.'
                )
            self.labels.add(label)
            yield from _with_label(list(self.blocks(content)), label)

    def _exercise(self, exercise: Exercise) -> Iterator[Block]:
        self.exercises += 1
        first, *rest = re.split(r"\n\s*\n", exercise.prompt.strip())
        yield Paragraph(first, f"Exercise {self.exercises}.")
        yield from map(Paragraph, rest)
        if self.solutions:
            yield Paragraph("", "Solution.")
            plain = not isinstance(exercise.solution, Displayable)
            yield from self.blocks(exercise._task.value if plain else exercise.solution)

    def _step(self, step: Step) -> Iterator[Block]:
        yield from _sentence(step.sentence)
        if step.equations:
            yield Display(aligned_lines(step.rows(), step.notes()))

    def _equations(self, equations: Equations) -> Display:
        rows = [
            Row(self.shown(x.equation), self.shown(x.where)) for x in equations[:_MOST_EQUATIONS]
        ]
        notes = [Sentence(f"and {len(equations) - len(rows):,} more")] * (
            len(rows) < len(equations)
        )
        return Display(aligned_lines(rows, [*notes, *equations._remarks]))

    def _chain(self, chain: ChainBase) -> Iterator[Block]:
        first, *rest = chain._lines()
        if chain._model.rules is None:
            yield Paragraph(first + Sentence(":"))
            yield from self.blocks(labeled_matrix(chain))
            yield from self._lines(rest[1:])
        else:
            yield Paragraph(first.rewritten(self.shown) + Sentence(", with the moves"))
            yield Display([f"&{line.rewritten(self.shown).in_math()}" for line in rest])

    def _tableau(self, table: Tableau) -> Iterator[Block]:
        title, grid = (line.rewritten(self.shown) for line in table._lines())
        headings, *rows = (
            [Sentence(x) if isinstance(x, str) else Sentence("{}", x) for x in row]
            for row in grid.parts[0].rows
        )
        yield Paragraph(title)
        yield Table(headings, rows, "l" + "c" * (len(headings) - 1))

    def _lines(self, lines: Sequence[Sentence]) -> Iterator[Block]:
        """Neighboring equations are aligned, and neighboring named values make a table."""
        rows: list[Row] = []
        named: list[tuple[Sentence, Display]] = []
        for line in [*(x.rewritten(self.shown) for x in lines), None]:
            name, found = _as_row(line) if line else ("", None)
            if rows and (name or found is None):
                yield Display(aligned_lines(rows))
                rows = []
            if named and not name:
                yield Table([], named, "ll")
                named = []
            if isinstance(found, Row) and not name:
                rows.append(found)
            elif name:
                cell = (
                    aligned_lines([found], room=LINE - 12)
                    if isinstance(found, Row)
                    else formula_lines(found, LINE - 12)
                )
                named.append((Sentence(name), Display(cell)))
            elif line is not None:
                yield from _sentence(_closed(line))


def _as_row(line: Sentence) -> tuple[str, Any]:
    """The words before the colon of ``mean size:  L = 2``, and the equation that a line is."""
    found = re.fullmatch(r"(?:([^{}]+):  )?(\{\}(?: = \{\}|,  \{\})?)", line.template)
    if not found or not all(isinstance(x, Basic | Range) for x in line.parts):
        return "", None
    name, first, last = found[1] or "", line.parts[0], line.parts[-1]
    if found[2] == "{} = {}":
        return name, Row(Eq(first, last, evaluate=False), S.true)
    if isinstance(first, Relational):
        return name, Row(first, last.condition if isinstance(last, Range) else S.true)
    return (name, first) if name else ("", None)


def _closed(line: Sentence) -> Sentence:
    """A remark such as "for rho < 1" as a sentence."""
    if line.template.startswith("{}") and isinstance(inner := line.parts[0], Sentence):
        line = Sentence(inner.template + line.template[2:], *inner.parts, *line.parts[1:])
    start = re.sub(r"^with ", "Here ", re.sub(r"^for ", "This holds for ", line.template))
    ending = "" if str(line).endswith((".", ":", "?")) or line.template == "{}" else "."
    return Sentence(start + ending, *line.parts)


def _sentence(sentence: Sentence) -> Iterator[Block]:
    """A formula that is too large for running text is set off."""
    words, parts = "", list[Any]()
    for piece in _flattened(sentence):
        if isinstance(piece, str):
            words += piece.lstrip(".,; ") if not words else piece
        elif (lines := _set_off(piece)) is None:
            words, parts = words + "{}", [*parts, piece]
        else:
            if (
                words.endswith("{} = ")
                and isinstance(piece, Basic)
                and isinstance(parts[-1], Basic)
            ):
                words, lines = words[:-5], formula_lines(Eq(parts.pop(), piece, evaluate=False))
            yield from [Paragraph(Sentence(words.rstrip(), *parts))] if words.strip() else ()
            yield Display(lines)
            words, parts = "", []
    if words.strip():
        yield Paragraph(Sentence(words, *parts))


def _flattened(sentence: Sentence) -> Iterator[Any]:
    first, *rest = sentence.template.split("{}")
    yield first
    for part, words in zip(sentence.parts, rest, strict=True):
        yield from _flattened(part) if isinstance(part, Sentence) else [part]
        yield words


def _set_off(part: Any) -> list[str] | None:
    if isinstance(part, Basic) and not isinstance(part, S.true.__class__) and part.args:
        text = LatexPrinter().show(part)
        return formula_lines(part) if width(text) > LINE / 2 or _TALL.search(text) else None
    if isinstance(part, Basic):
        return None
    text = part.printed(LatexPrinter())
    return [text] if r"\begin" in text else None


def _prose(text: str) -> Iterator[Block]:
    for paragraph in filter(None, map(str.strip, re.split(r"\n\s*\n", text))):
        if found := re.match(r"(#{1,3}) (.+)\n?", paragraph):
            yield Heading(len(found[1]), found[2])
            paragraph = paragraph[found.end() :]
        yield from [Paragraph(paragraph)] if paragraph else ()


def _formula(item: Any) -> Basic:
    try:
        return as_sympy(item)
    except ModelError:
        raise ModelError(
            f"A document holds text, formulas, models, results, diagrams, plots and exercises; "
            f"not a {type(item).__name__}."
        ) from None


def _with_label(blocks: Sequence[Block], label: str) -> list[Block]:
    """The label goes to the last display, which is the result."""
    for i, block in reversed(list(enumerate(blocks))):
        if isinstance(block, Display):
            return [*blocks[:i], replace(block, label=label), *blocks[i + 1 :]]
        for j, item in reversed(list(enumerate(block.items))) if isinstance(block, Steps) else ():
            if any(isinstance(x, Display) for x in item):
                items = [*block.items[:j], _with_label(item, label), *block.items[j + 1 :]]  # type: ignore[union-attr]
                return [*blocks[:i], Steps(items), *blocks[i + 1 :]]
    raise ModelError(f'The label "{label}" needs an item with a displayed formula.')
