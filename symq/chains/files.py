"""`read_chain`: a generator, a transition matrix or a list of moves, from a spreadsheet's file."""

import re
from collections.abc import Hashable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from sympy import Add, Expr

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.chains.chain import CTMC, DTMC, Chain
from symq.errors import ModelError
from symq.notation.sheets import Cell, Sheet, read_sheet

_KINDS: dict[str, type[CTMC | DTMC]] = {"rates": CTMC, "probabilities": DTMC}
_COLUMNS = {
    "from": r"from|source|src|start|origin|von|de|i",
    "to": r"to|target|dst|dest\w*|end|nach|vers|a|à|j",
    "rates": r"rates?|intensity|taux|tasa|q",
    "probabilities": r"prob\w*|wahrsch\w*|chance|p",
    "value": r"value|weight|wert|entry",
}
Rows = list[list[Cell]]


def read_chain(
    path: Any, kind: str | None = None, *, encoding: str | None = None, assuming: Any = None
) -> Chain:
    """The chain in a CSV file: a matrix with or without labels, or a from,to,rate list.

    Parameters
    ----------
    kind : "rates" or "probabilities", where the file does not show which it holds.
    encoding : such as "cp1251", where the file is neither Unicode nor Western European.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "a.csv")
    ...     _ = path.write_text("from,to,rate\\non,off,1\\noff,on,mu")
    ...     read_chain(path).stationary_distribution()["off"]
    1/(mu + 1)
    """
    if kind is not None and kind not in _KINDS:
        raise ModelError(f'kind is "rates" or "probabilities", not {kind!r}.')
    sheet = read_sheet(path, encoding)
    reader = _Reader(sheet, _KINDS.get(kind or ""), assuming)
    try:
        return reader.chain()
    except ModelError as error:
        raise ModelError(f"{sheet.name}: {error}") from None


class _Reader:
    def __init__(self, sheet: Sheet, kind: type[CTMC | DTMC] | None, assuming: Any) -> None:
        self.sheet, self.kind, self.assuming = sheet, kind, assuming

    def chain(self) -> Chain:
        rows = [row for row in self.sheet.rows if any(row)]
        for i, row in enumerate(rows[:10]):
            if (columns := _header(row)) is not None:
                return self._of_list(rows[i + 1 :], columns)
        # The sums of its rows show whether a guess at the layout of a matrix is right.
        errors = []
        for labels, body in (x for table in self.sheet.tables() for x in _matrices(table)):
            try:
                return self._of_matrix(labels, body)
            except ModelError as error:
                errors.append(error)
        for table in self.sheet.tables():
            for moves in (table, table[1:]):
                if _is_list(moves, doubtful=bool(errors)):
                    return self._of_list(moves, {"from": 0, "to": 1, "value": 2})
        if errors:
            raise errors[0]
        widths = [max((i + 1 for i, x in enumerate(row) if x), default=0) for row in rows]
        raise ModelError(
            f"It has {len(rows)} rows of up to {max(widths)} cells. That is neither a square "
            "matrix nor a list with the columns from, to and rate."
        )

    def _of_matrix(self, labels: Sequence[Hashable] | None, body: Rows) -> Chain:
        values = [[self.sheet.value(cell) for cell in row] for row in body]
        diagonal = [row[i] for i, row in enumerate(values)]
        falling = any(Facts().is_positive(-x) for x in diagonal) or not any(map(any, values))
        kind = self.kind or (CTMC if falling else DTMC)
        if kind is CTMC and not any(diagonal):
            for i, row in enumerate(values):
                row[i] = -Add(*row)
        # As text, a decimal keeps the allowance for rounding that floats have.
        entries = [
            [
                cell.formula if "." in cell.text and x != 0 else x
                for cell, x in zip(*pair, strict=True)
            ]
            for pair in zip(body, values, strict=True)
        ]
        try:
            return kind(entries, labels, assuming=self.assuming)
        except ModelError as error:
            hint = ' If these are rates without a diagonal, say so with the kind "rates".'
            raise ModelError(str(error) + hint * (kind is DTMC and not any(diagonal))) from None

    def _of_list(self, rows: Rows, columns: dict[str, int]) -> Chain:
        (what,) = columns.keys() - {"from", "to"}
        moves: dict[tuple[Hashable, Hashable], Cell] = {}
        spellings: dict[Hashable, Cell] = {}
        for row in rows:
            if _header(row) or (row[0].text.startswith("#") and not any(row[1:])):
                continue
            source, target, value = (row[columns[x]] for x in ("from", "to", what))
            for cell in (x for x in (source, target) if not x):
                raise ModelError(f"Cell {cell.name} is empty, but should name a state.")
            for cell in (source, target):
                if (twin := spellings.setdefault(cell.gist, cell)).label != cell.label:
                    raise ModelError(
                        f'Cell {twin.name} holds "{twin.text}" and {cell.name} "{cell.text}". '
                        "Spell one state alike, and two states apart."
                    )
            if (pair := (source.label, target.label)) in moves:
                raise ModelError(f"Cells {moves[pair].name} and {value.name} give the same move.")
            moves[pair] = value
        if not moves:
            raise ModelError("It has a header, but no moves.")
        values = {pair: self.sheet.value(cell) for pair, cell in moves.items()}
        kind = self.kind or _KINDS.get(what) or _kind_of(values)
        entries = {
            pair: cell.formula if "." in cell.text else values[pair] for pair, cell in moves.items()
        }
        states = list(dict.fromkeys(state for pair in moves for state in pair))
        order = sorted(states) if all(type(x) is int for x in states) else states  # type: ignore[type-var]
        return kind(entries, order, assuming=self.assuming)


def _header(row: list[Cell]) -> dict[str, int] | None:
    """The places of the columns of a list, if this row names them."""
    found = {
        name: i
        for i, cell in reversed(list(enumerate(row)))
        for name, pattern in _COLUMNS.items()
        if re.match(rf"(?:{pattern})(?![^\W_])", cell.text.lower())
    }
    spelled = sum(len(row[i].text) > 1 for i in found.values()) >= 2
    value = next((x for x in ("rates", "probabilities", "value") if x in found), None)
    others = [i for i, cell in enumerate(row) if cell and i not in found.values()]
    if not (spelled and "from" in found and "to" in found and (value or others)):
        return None
    return {
        "from": found["from"],
        "to": found["to"],
        value or "value": found[value] if value else others[0],
    }


def _kind_of(values: dict[tuple[Hashable, Hashable], Expr]) -> type[CTMC | DTMC]:
    sources = {source for source, _ in values}
    totals = (Add(*(x for (a, _), x in values.items() if a == source)) for source in sources)
    if not all(is_zero(x - 1, Facts()) or (x.is_number and abs(x - 1) < 1e-9) for x in totals):
        return CTMC
    if any(source == target for source, target in values):
        return DTMC
    raise ModelError(
        "The values from each state sum to 1, so they may be rates or probabilities. Add the "
        "header from,to,rate or from,to,probability."
    )


def _matrices(table: Rows) -> Iterator[tuple[list[Hashable] | None, Rows]]:
    """The labels and the entries, for each way to see a square matrix; the likeliest first."""
    height, width = len(table), len(table[0])
    top, side = table[0], [row[0] for row in table]
    if height == width > 1 and (names := _labels(side[1:])):
        # A number in the corner makes it an entry, unless the header is just short of a cell.
        beside = None if top[0].is_number else top[1:]
        for heads in (beside, None if top[-1] else top[:-1]):
            if heads and (order := _places(side[1:], heads)):
                yield names, [[row[1 + i] for i in order] for row in table[1:]]
                yield None, table
                return
        columns = {x.label for x in beside or ()}
        if columns & set(names) and _are_words(top, side):
            odd = next(x for x in side[1:] if x.label not in columns)
            raise ModelError(f'The state "{odd.text}" in cell {odd.name} has no column.')
    if height == width:
        yield None, table
    if height == width + 1 and (names := _labels(top)):
        yield names, table[1:]
    if width == height + 1 > 2 and (names := _labels(side)):
        yield names, [row[1:] for row in table]


def _places(names: list[Cell], heads: list[Cell]) -> list[int] | None:
    """Where each name stands among the heads, if they are the same up to order and case."""
    for key in (attrgetter("label"), attrgetter("gist")):
        place = {key(x): i for i, x in enumerate(heads)}
        if len(place) == len(names) and set(map(key, names)) == place.keys():
            return [place[key(x)] for x in names]
    return None


def _are_words(top: list[Cell], side: list[Cell]) -> bool:
    words = all(x.text[0].isalpha() and len(x.text) > 1 for x in (*top[1:], *side[1:]))
    return words and not top[0].text.startswith("-")


def _labels(cells: list[Cell]) -> list[Hashable] | None:
    labels = [cell.label for cell in cells]
    return labels if all(cells) and len(set(labels)) == len(labels) else None


def _is_list(rows: Rows, *, doubtful: bool) -> bool:
    """Where it could also be a matrix with a slip in it, more evidence is asked for."""
    if not rows or len(rows[0]) != 3 or not all(row[0] and row[1] for row in rows):
        return False
    states = [cell for row in rows for cell in row[:2]]
    sources, targets = ({row[i].label for row in rows} for i in (0, 1))
    formulas = any(re.search(r"^-|\d[.,/]\d|[*+]|^1 ?-", cell.text) for cell in states)
    later = {x.label for row in rows[1:] for x in row[:2]}
    heading = not ({x.label for x in rows[0][:2]} & later if later else rows[0][2].is_number)
    named = targets <= sources and not all(x.is_number for x in states)
    closed = sources == targets and all(row[0].label != row[1].label for row in rows)
    return not (formulas or heading) and (not doubtful or named or (closed and len(rows) != 3))
