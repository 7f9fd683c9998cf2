"""Chains of equations, with ranges and definitions behind them, on one line or several."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from sympy import (
    And,
    Basic,
    Eq,
    Expr,
    Le,
    Or,
    S,
    Symbol,
    Tuple,
)

from symq.exercises.reading import DEFINING, AnswerReader, nesting
from symq.exercises.task import is_condition, opaque
from symq.notation.grammar import BRACKETS, RELATIONS
from symq.notation.names import READY_MADE
from symq.notation.tokens import Token

_LAYOUTS = ("align", "align*", "aligned", "equation", "equation*", "gather", "gather*", "split")
_MOST_MEMBERS = 100
_TRUTHS = dict.fromkeys(("yes", "true", "always"), S.true) | dict.fromkeys(
    ("no", "false", "never"), S.false
)


@dataclass(frozen=True)
class Statement:
    """``a = b < c, for n > 0``. There is a sign between each two members."""

    members: tuple[Basic, ...]
    signs: tuple[str, ...]
    where: Basic = S.true


class StatementReader(AnswerReader):
    """With `lines`, the end of a line ends a statement."""

    def __init__(
        self, text: str, known: Mapping[str, Any], *, lines: bool = False, **options: Any
    ) -> None:
        super().__init__(text, known, **options)
        self.definitions: dict[Symbol, Expr] = {}
        self.tokens = list(self._punctuated(lines))

    def _punctuated(self, lines: bool) -> Iterator[Token]:
        """The tokens without what only lays them out, and with signs for what white space means."""
        tokens, depth, last = self.tokens, 0, None
        layouts = (*_LAYOUTS, "cases", "array") if lines else _LAYOUTS
        aligned = any(x.kind == "begins" and x.text in layouts for x in tokens) or lines
        for i, token in enumerate(tokens):
            if token.kind in ("begins", "ends") and token.text in layouts:
                continue
            gap = self.text[last.position : token.position] if last else ""
            if token.kind in ("word", "upright") and token.text in DEFINING:
                token = token._replace(kind="sign")
            if not depth and token.kind == "sign" and token.text in ("&", "\\\\"):
                if token.text == "\\\\" and lines:
                    token = token._replace(text=";")
                elif aligned:
                    continue
            elif not depth and last and token.kind != "end" and last.text not in (",", ";", "for"):
                ends = last.kind != "sign" or last.text in (*BRACKETS.values(), "!")
                if lines and "\n" in gap and ends and token.text not in ("+", "=", "for", ","):
                    yield Token("sign", ";", token.position)
                elif ends and _starts_range(tokens, i, "quad" in gap or "&" in gap):
                    yield Token("sign", ",", token.position)
            depth += nesting(token)
            yield (last := token)

    def statement(self, *, listing: bool = False) -> Statement:
        """With `listing`, a member may be a list without brackets."""
        members, signs = [self._member(listing)], []
        while self.at(*RELATIONS, "≈"):
            if len(members) > _MOST_MEMBERS:
                self.fail(f"A line has up to {_MOST_MEMBERS} equations, the limit.")
            signs.append(self.advance().text.replace("≈", "="))
            members.append(self._member(listing))
        return Statement(tuple(members), tuple(signs), self._ranges())

    def _member(self, listing: bool) -> Basic:
        items = [self.sum()]
        while (
            listing
            and self.at(",", ";")
            and not self._is_remark()
            and self.peek(2).text not in RELATIONS
        ):
            self.advance()
            items.append(self.sum())
        return items[0] if len(items) == 1 else Tuple(*items)

    def _is_remark(self) -> bool:
        """Whether what follows this comma is no further item."""
        return self.peek().text in ("for", "if", "", *DEFINING)

    def _ranges(self) -> Basic:
        found = []
        while self.at(",", "for", "if", "and", *DEFINING) and not self._starts_anew():
            self.accept(",")
            if self.accept(*DEFINING):
                self.read_definitions()
            elif self.token.kind != "end" and not self.at(";"):
                self.accept("for", "if", "and")
                self.index += self.token.text == "all"
                found.append(self._range())
        return And(*found)

    def _starts_anew(self) -> bool:
        """Whether an equation or a case follows, as in ``1 if n < c, 0 otherwise``."""
        if self.at(*DEFINING) or self.peek().text in DEFINING:
            return False
        for i, token in enumerate(self.tokens[self.index + 1 :], self.index + 1):
            if token.text in (",", ";"):
                break
            case = token.text in ("if", "for", "otherwise", "else") and i > self.index + 1
            if (case and self.at(",")) or self._base(i) is not None:
                return True
        return False

    def _range(self) -> Basic:
        token, bracketed = self.token, _starts_range(self.tokens, self.index, False)
        self.index = start = self.index + bracketed
        if self.peek().text == "=":
            name, _ = self.atom(), self.advance()
            values: list[Basic | None] = []
            while not values or (self.at(",") and self._lists_on() and self.advance()):
                values.append(None if self.accept("…") else self.scalar(self.sum(), token))
            found = self.build(token, _among, name, *values)
        elif not is_condition(found := self.expression()):
            self.fail("Expected a range here, such as n >= 1.", token)
        if found is S.true:  # as n >= 0 is, by its nature; but it still says where to start
            names = (
                self.known.get(x.text, READY_MADE.get(x.text))
                for x in self.tokens[start : self.index]
            )
            found = And(
                *(
                    Le(0, x, evaluate=False)
                    for x in names
                    if isinstance(x, Symbol) and x.is_nonnegative
                )
            )
        if bracketed:
            self.expect(")")
        return found

    def _lists_on(self) -> bool:
        for token in self.tokens[self.index + 1 :]:
            if token.text in (",", ";", ")", ""):
                return token is not self.peek()
            if token.text in (*RELATIONS, *DEFINING):
                break
        return False

    def read_definitions(self) -> None:
        while True:
            token, name = self.token, opaque(self.atom(), self.known)
            if not name.is_Symbol:
                self.fail("Expected a name to define here.", token)
            self.expect("=")
            self.definitions[name] = self.scalar(self.sum(), token)
            if not self.accept("and", ","):
                return

    def statements(self) -> list[Statement]:
        found = []
        while self.token.kind != "end":
            if not self.accept(";", ",", "and"):
                found.append(self.statement())
                if self.token.kind != "end" and not self.at(";", ",", "and"):
                    break
        return found

    def condition(self) -> Basic:
        if (truth := _TRUTHS.get(self.token.text.lower())) is not None and self.advance():
            return truth
        token, parts = self.token, [self.expression()]
        while self.at(",", ";") and not self._is_remark():
            self.advance()
            parts.append(self.expression())
        if not all(map(is_condition, parts)):
            self.fail("A condition is asked for, such as a < b.", token)
        self.accept(",", ";")
        if self.accept(*DEFINING):
            self.read_definitions()
        return And(*parts)


def _starts_range(tokens: list[Token], start: int, set_off: bool) -> bool:
    """Whether a range such as ``(n >= 1)`` starts here; if `set_off`, also without brackets."""
    bracketed, depth = tokens[start].text == "(" and (tokens[start].spaced or set_off), 0
    if not (bracketed or (set_off and tokens[start].kind != "sign")):
        return False
    for token in tokens[start : start + 12]:
        depth += nesting(token)
        if depth < bracketed or token.text in (",", ";", "\\\\"):
            break
        if token.kind == "sign" and token.text in RELATIONS and depth == bracketed:
            return bracketed or token.text != "=" or token is tokens[start + 1]
    return False


def _among(name: Basic, *values: Any) -> Basic:
    """``n = 1, 2, ..., K``, where None stands for the dots."""
    if None not in values:
        return Or(*(Eq(name, value) for value in values))
    listed = values[: values.index(None)]
    if not listed or any(b - a != 1 for a, b in itertools.pairwise(listed)):
        raise ValueError("dots stand for steps of 1")
    return And(name >= listed[0], S.true if values[-1] is None else name <= values[-1])
