"""`Document`: items in order, as LaTeX, Markdown or PDF."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sympy import Basic

from symq.errors import ModelError
from symq.notation.display import Displayable, rewriter, unchanged
from symq.publish import tex
from symq.publish.blocks import Block, Composer, Heading
from symq.publish.renaming import renamer
from symq.publish.saving import target_of, write_all
from symq.publish.writers import LatexWriter, MarkdownWriter


class Document:
    r"""Lecture notes, or an exercise sheet.

    Parameters
    ----------
    items : prose, formulas, models, results, derivations, diagrams, plots and exercises. In prose,
        ``# `` starts a heading and ``$...$`` is a formula. ``{"eq:wait": item}`` gives the last
        formula of an item a number, to which ``\eqref{eq:wait}`` in prose refers.
    title : text.
    solutions : whether exercises come with their solutions.
    numbered : whether all displayed formulas have numbers.
    notation : other names, such as ``{"pi": "p", "Q": "G", "E[N]": "L"}``.
    where : abbreviations, such as ``{rho: lam/mu}``.

    >>> from symq.abc import rho
    >>> print(Document(["The mean is", rho / (1 - rho)]).markdown())
    The mean is
    <BLANKLINE>
    $$
    \frac{\rho}{1 - \rho}
    $$
    <BLANKLINE>
    """

    def __init__(
        self,
        items: Iterable[Any],
        title: str | None = None,
        *,
        solutions: bool = False,
        numbered: bool = False,
        notation: Mapping[Any, Any] | None = None,
        where: Mapping[Any, Any] | None = None,
    ) -> None:
        if isinstance(items, str | Displayable | Basic | Mapping) or not isinstance(
            items, Iterable
        ):
            items = [items]
        if not isinstance(title, str | None):
            raise ModelError(f"The title is text, not a {type(title).__name__}.")
        self.items, self.title, self._numbered = tuple(items), title, numbered
        shorten = rewriter(where) if where else unchanged
        rename = renamer(notation) if notation else unchanged
        composer = Composer(lambda expr: rename(shorten(expr)), solutions)
        parts = (part for x in self.items for part in (x.items if isinstance(x, Document) else [x]))
        self._blocks: list[Block] = [Heading(0, title)] if title else []
        self._blocks += [block for item in parts for block in composer.blocks(item)]

    def latex(self, *, standalone: bool = True) -> str:
        r"""A whole file; or a fragment to ``\input``, whose first line names its packages."""
        body = LatexWriter(self._blocks, numbered=self._numbered).written() or r"\mbox{}"
        return tex.standalone(body) if standalone else tex.fragment(body)

    def markdown(self) -> str:
        """For Jupyter and Quarto, with the pictures inside."""
        return MarkdownWriter(self._blocks, numbered=self._numbered).written() + "\n"

    def save(self, path: Any, *, standalone: bool = True) -> Path:
        """Write a .tex, .md or .pdf file. Beside a .md go its pictures, as GitHub needs them.

        A failure leaves an existing file as it was.
        """
        target = target_of(path, (".tex", ".md", ".qmd", ".pdf"))
        files: dict[Path, str | bytes] = {}
        match target.suffix.lower():
            case ".tex":
                files[target] = self.latex(standalone=standalone)
            case ".pdf":
                files[target] = tex.pdf(self.latex())
            case _:
                writer = MarkdownWriter(self._blocks, numbered=self._numbered, stem=target.stem)
                text = writer.written() + "\n"
                files = {target.with_name(name): svg for name, svg in writer.files.items()}
                files[target] = text
        write_all(files)
        return target

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def __repr__(self) -> str:
        return MarkdownWriter(self._blocks, numbered=self._numbered, stem="document").written()
