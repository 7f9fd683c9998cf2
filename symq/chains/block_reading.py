"""Reading and checking the named blocks of a matrix."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

from flint import fmpq
from sympy import Add, Basic, Expr, Rational, S

from symq.algebra.identity import is_zero
from symq.algebra.tidy import tidy
from symq.distributions.parameters import Parameters
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.notation.display import text
from symq.notation.inputs import Vocabulary, has_floats, is_rounding


class BlockReader(Parameters):
    """Each check names the block at fault. What symbols must meet is assumed."""

    def __init__(
        self, owner: str, blocks: Mapping[str, Any], assuming: Any, *, discrete: bool
    ) -> None:
        rows = {name: _rows(owner, name, x) for name, x in blocks.items()}
        super().__init__(
            owner,
            [
                x
                for each in rows.values()
                for row in each
                for x in row
                if isinstance(x, Basic) and not x.is_Rational
            ],
            assuming,
        )
        self.discrete, known = discrete, dict[Any, Expr]()

        def read(x: Any, name: str) -> Expr:
            if not isinstance(x, Hashable) or (key := (type(x), x)) not in known:
                value = self.words.expression(x, f"An entry of {name}")
                known[type(x), x] = value
                return value
            return known[key]

        self.cells = {
            name: [[read(x, name) for x in row] for row in each] for name, each in rows.items()
        }
        self.rounded = any(has_floats(x) for _, x in known)
        self.assumed = self.words.condition(assuming, "assuming")
        self.facts = self.facts.given(self.assumed)
        if self.assumed is S.false or self.facts.impossible():
            raise ModelError(f"No values of the parameters satisfy assuming={text(self.assumed)}.")

    def check_shapes(self, shapes: Mapping[str, tuple[int, int]]) -> None:
        for name, (rows, columns) in shapes.items():
            cells = self.cells[name]
            if (len(cells), len(cells[0])) != (rows, columns):
                raise ModelError(
                    f"{self.owner}: {name} is {len(cells)} by {len(cells[0])}, but must be {rows} "
                    f"by {columns}."
                )

    def check_signs(self, diagonals: Collection[str]) -> None:
        """In continuous time, the blocks with `diagonals` are negative there."""
        for name, cells in self.cells.items():
            free = name in diagonals and not self.discrete
            for i, j, x in ((i, j, x) for i, row in enumerate(cells) for j, x in enumerate(row)):
                if not (free and i == j) and not (x.is_Rational and x.p >= 0):
                    self.demand(x, f"the entry {text(x)} in row {i} of {name} is negative")

    def _mend(self, rows: list[list[Expr]], excess: Expr, diagonal: int | None) -> None:
        """Take the excess off the diagonal of the first block, or else off the largest entry."""
        if diagonal is not None:
            rows[0][diagonal] -= excess
            return
        places = (
            (float(x), k, j) for k, row in enumerate(rows) for j, x in enumerate(row) if x.is_number
        )
        _, k, j = max(places)
        rows[k][j] -= excess

    def check_sums(self, *names: str, mended: str | None = None) -> None:
        """A row of floats that is off by rounding gets one entry of the first block recomputed."""
        wanted = int(self.discrete)
        for i, row in enumerate(self.cells[mended or names[0]]):
            whole = [x for name in names for x in self.cells[name][i]]
            excess = _total(whole) - wanted
            if excess == 0 or is_zero(excess, self.facts):
                continue
            if self.rounded and excess.is_number and is_rounding(excess, whole):
                self._mend(
                    [row] if mended else [self.cells[x][i] for x in names],
                    excess,
                    None if mended or self.discrete else i,
                )
                continue
            total = excess + wanted
            shown = (
                f"{float(total):.12g}"
                if self.rounded and total.is_number
                else text(tidy(total, self.facts))
            )
            hint = " For probabilities, pass discrete=True." * (total == 1)
            raise ModelError(
                f"{self.owner}: row {i} of {' + '.join(names)} sums to {shown}, not {wanted}.{hint}"
            )


def _total(entries: list[Expr]) -> Expr:
    """FLINT adds fractions much faster."""
    if not all(x.is_Rational for x in entries):
        return Add(*entries)
    total = sum((fmpq(x.p, x.q) for x in entries), fmpq())
    return Rational(int(total.p), int(total.q))


def _rows(owner: str, name: str, block: Any) -> list[list[Any]]:
    """A number stands for a matrix of one entry."""
    if isinstance(block, str) and block.lstrip().startswith(("[", "\\")):
        block = Vocabulary().read(block, name)
    rows = block.tolist() if hasattr(block, "tolist") else block
    rows = rows if isinstance(rows, list | tuple) else [[rows]]
    rows = [x.tolist() if hasattr(x, "tolist") else x for x in rows]
    if not rows or not all(
        isinstance(row, list | tuple) and row and len(row) == len(rows[0]) for row in rows
    ):
        raise ModelError(f"{owner}: {name} must be a matrix, as a list of rows of one length.")
    return list(map(list, rows))


def checked_digits(digits: Any) -> int | None:
    if digits is not None and (type(digits) is not int or not 1 <= digits <= 1000):
        raise ModelError(f"digits is a whole number from 1 to 1,000, not {digits!r}.")
    return digits


def whole_number(setting: Setting, value: Any, what: str) -> int:
    number = setting.argument(value, what)
    if not (number.is_Integer and number >= 0):
        raise ModelError(f"{what} is 0, 1, 2, ..., not {text(number)}.")
    return int(number)
