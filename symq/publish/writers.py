"""Blocks as LaTeX and as Markdown."""

import base64
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from textwrap import indent
from urllib.parse import quote

from symq.errors import ModelError
from symq.notation.display import Sentence
from symq.notation.layout import stacked
from symq.notation.widths import width
from symq.publish.blocks import Block, Display, Heading, Paragraph, Picture, Steps, Table
from symq.publish.prose import latex_text, markdown_text, with_formulas

_REFERENCE = re.compile(r"\\eqref\{([\w:.-]+)\}")
_SURE_TO_FIT = 26  # em, on any usual page
_MOST_LINES = 14  # in one display, which cannot be broken between pages


class Writer(ABC):
    def __init__(self, blocks: Sequence[Block], *, numbered: bool) -> None:
        self.blocks = blocks
        counted = [x for x in _displays(blocks) if numbered or x.label]
        self.numbers = {id(x): k for k, x in enumerate(counted, 1)}
        self.labels = {x.label: k for k, x in enumerate(counted, 1)}

    def written(self, blocks: Sequence[Block] | None = None) -> str:
        result = ""
        for block in self.blocks if blocks is None else blocks:
            result += (self.gap(block) if result else "") + self.block(block)
        return result

    def gap(self, block: Block) -> str:
        return "\n\n"

    def block(self, block: Block) -> str:
        if isinstance(block, Heading):
            return self.heading(block.level, with_formulas(block.text, self.escape))
        if isinstance(block, Paragraph):
            lead = [self.bold(block.lead)] if block.lead else []
            return " ".join([*lead, self.inline(block.content)]).strip()
        if isinstance(block, Display):
            lines = block.lines
            *early, last = (
                lines[i : i + _MOST_LINES] for i in range(0, len(lines) or 1, _MOST_LINES)
            )
            shown = [self.display(stacked(part), None, None) for part in early]
            shown.append(self.display(stacked(last), self.numbers.get(id(block)), block.label))
            return self.gap(block).join(shown)
        if isinstance(block, Steps):
            return self.steps([self.written(item) for item in block.items])
        if isinstance(block, Table):
            rows = [[self.cell(x) for x in row] for row in block.rows]
            return self.table([self.cell(x) for x in block.headings], rows, block.alignment)
        return self.picture(block)

    def inline(self, content: str | Sentence) -> str:
        if isinstance(content, Sentence):
            return content.in_prose(self.escape)
        parts = _REFERENCE.split(content)
        for label in (x for x in parts[1::2] if x not in self.labels):
            raise ModelError(f'No item has the label "{label}".')
        return "".join(
            self.reference(x) if i % 2 else with_formulas(x, self.escape)
            for i, x in enumerate(parts)
        )

    def cell(self, content: Sentence | Display) -> str:
        if isinstance(content, Display):
            return "$\\displaystyle " + stacked(content.lines).replace("\n", " ") + "$"
        return self.inline(content)

    @abstractmethod
    def escape(self, text: str) -> str: ...
    @abstractmethod
    def bold(self, text: str) -> str: ...
    @abstractmethod
    def reference(self, label: str) -> str: ...
    @abstractmethod
    def heading(self, level: int, text: str) -> str: ...
    @abstractmethod
    def display(self, formula: str, number: int | None, label: str | None) -> str: ...
    @abstractmethod
    def steps(self, items: list[str]) -> str: ...
    @abstractmethod
    def table(self, headings: list[str], rows: list[list[str]], alignment: str) -> str: ...
    @abstractmethod
    def picture(self, picture: Picture) -> str: ...


class LatexWriter(Writer):
    def gap(self, block: Block) -> str:
        return "\n" if isinstance(block, Display) else "\n\n"

    def escape(self, text: str) -> str:
        return latex_text(text)

    def bold(self, text: str) -> str:
        return rf"\textbf{{{text}}}"

    def reference(self, label: str) -> str:
        return rf"\eqref{{{label}}}"

    def heading(self, level: int, text: str) -> str:
        if level == 0:
            return f"\\begin{{center}}\n\\LARGE\\bfseries {text}\n\\end{{center}}"
        return f"\\{'sub' * (level - 1)}section*{{{text}}}"

    def display(self, formula: str, number: int | None, label: str | None) -> str:
        if width(formula) > _SURE_TO_FIT:
            formula = f"\\symqfit{{$\\displaystyle\n{formula}$}}"
        if number is None:
            return f"\\[\n{formula}\n\\]"
        mark = rf"\label{{{label}}}" if label else ""
        return f"\\begin{{equation}}{mark}\n{formula}\n\\end{{equation}}"

    def steps(self, items: list[str]) -> str:
        return "\n".join(
            [r"\begin{enumerate}", *(rf"\item {x}" for x in items), r"\end{enumerate}"]
        )

    def table(self, headings: list[str], rows: list[list[str]], alignment: str) -> str:
        tall = any(r"\frac" in cell for row in rows for cell in row)
        end = r" \\ \addlinespace" if tall else r" \\"
        head = [" & ".join(headings) + r" \\ \midrule"] if headings else []
        body = [" & ".join(row) + (end if row is not rows[-1] else r" \\") for row in rows]
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head, *body, r"\bottomrule"]
        return _centered("\n".join([*lines, r"\end{tabular}"]))

    def picture(self, picture: Picture) -> str:
        return _centered(picture.tikz())


class MarkdownWriter(Writer):
    """Pictures are in the text, or, with a `stem` for their names, in `files` beside it."""

    def __init__(self, blocks: Sequence[Block], *, numbered: bool, stem: str | None = None) -> None:
        super().__init__(blocks, numbered=numbered)
        self.stem, self.files = stem, dict[str, str]()

    def escape(self, text: str) -> str:
        return markdown_text(text)

    def bold(self, text: str) -> str:
        return f"**{text}**"

    def reference(self, label: str) -> str:
        return f"({self.labels[label]})"

    def heading(self, level: int, text: str) -> str:
        return f"{'#' * (level + 1)} {text}"

    def display(self, formula: str, number: int | None, label: str | None) -> str:
        # A line that starts with a sign would be taken for a list.
        formula = re.sub(r"^(?=[-+>]|\d+[.)] )", "{}", formula, flags=re.MULTILINE)
        return f"$$\n{formula}" + ("" if number is None else rf" \tag{{{number}}}") + "\n$$"

    def steps(self, items: list[str]) -> str:
        marks = (f"{k}. " for k in range(1, len(items) + 1))
        return "\n\n".join(
            m + indent(x, " " * len(m)).lstrip() for m, x in zip(marks, items, strict=True)
        )

    def table(self, headings: list[str], rows: list[list[str]], alignment: str) -> str:
        rule = [":--" if x == "l" else ":-:" for x in alignment]
        lines = (headings or ["measure", "value"], rule, *rows)
        cells = ([re.sub(r"(?<!\\)\|", r"\\vert ", x) for x in line] for line in lines)
        return "\n".join(f"| {' | '.join(line)} |" for line in cells)

    def picture(self, picture: Picture) -> str:
        if self.stem is None:
            return (
                f"![](data:image/svg+xml;base64,{base64.b64encode(picture.svg().encode()).decode()})"
                ""
            )
        name = f"{self.stem}-figure-{len(self.files) + 1}.svg"
        self.files[name] = picture.svg()
        return f"![]({quote(name)})"


def _centered(content: str) -> str:
    return f"\\begin{{center}}\\symqfit{{%\n{content}}}\n\\end{{center}}"


def _displays(blocks: Sequence[Block]) -> Iterator[Display]:
    for block in blocks:
        if isinstance(block, Steps):
            yield from (x for item in block.items for x in _displays(item))
        elif isinstance(block, Display):
            yield block
