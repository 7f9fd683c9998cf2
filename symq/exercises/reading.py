"""The reader of what students type: names in front, ranges behind, several lines, decimals."""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from sympy import (
    And,
    Basic,
    Derivative,
    Dummy,
    Eq,
    Expr,
    Indexed,
    IndexedBase,
    Le,
    Or,
    S,
    Symbol,
    Tuple,
)
from sympy.core.symbol import Str

from symq.errors import ParseError
from symq.exercises.task import is_condition
from symq.notation.functions import FUNCTIONS, number
from symq.notation.grammar import BRACKETS, RELATIONS
from symq.notation.limits import inert
from symq.notation.names import GREEK, READY_MADE, canonical, split_name
from symq.notation.reader import Reader
from symq.notation.tokens import Token

LONGEST_ANSWER = 10_000
# SymPy works on these as soon as they are written down, without a bound.
_REFUSED = ("CRootOf", "re", "im", "atan2", "DiracDelta", "RootSum")
_LAYOUTS = ("align", "align*", "aligned", "equation", "equation*", "gather", "gather*", "split")
_FORKS = ("<", ">", "<=", ">=", "!=", "|", "min", "max", "abs", "eq", "ne", "heaviside", "sign")
_MOST_FORKS = _MOST_SYMBOLS = 100
_DEFINING = ("where", "with")


@dataclass(frozen=True)
class Statement:
    """``a = b < c, for n > 0``. There is a sign between each two members."""

    members: tuple[Basic, ...]
    signs: tuple[str, ...]
    where: Basic = S.true


class AnswerReader(Reader):
    """With `rounded`, each decimal is read as a symbol, and listed in `decimals`.

    The `states` are the words that can stand in a subscript. With `lines`, a line ends a statement.
    Unless it is `open_minded`, a word that is not in play is refused.
    """

    def __init__(
        self,
        text: str,
        known: Mapping[str, Any],
        *,
        states: Collection[str] = (),
        lines: bool = False,
        rounded: bool = False,
        open_minded: bool = False,
    ) -> None:
        if len(text) > LONGEST_ANSWER:
            words = f"The answer is past the limit of {LONGEST_ANSWER:,} characters."
            raise ParseError(words, text, LONGEST_ANSWER)
        super().__init__(text, dict(known))
        self.states, self.rounded, self.open_minded = states, rounded, open_minded
        self.symbols: set[Basic] = set()
        self.decimals: dict[Symbol, Decimal] = {}
        self.definitions: dict[Symbol, Expr] = {}
        self.tokens = list(self._punctuated(lines))
        forks = [x for x in self.tokens if x.text.lower() in (*_FORKS, *"=" * (not lines))]
        if len(forks) > _MOST_FORKS:
            self.fail(f"An answer has up to {_MOST_FORKS} comparisons, the limit.", forks[-1])
        self.defined = {
            canonical(name.text)
            for name, sign in zip(self.tokens, self.tokens[1:], strict=False)
            if sign.text == "=" and any(x.text in _DEFINING for x in self.tokens)
        }

    def _punctuated(self, lines: bool) -> Iterator[Token]:
        """The tokens without what only lays them out, and with signs for what white space means."""
        tokens, depth, last = self.tokens, 0, None
        layouts = (*_LAYOUTS, "cases", "array") if lines else _LAYOUTS
        aligned = any(x.kind == "begins" and x.text in layouts for x in tokens) or lines
        for i, token in enumerate(tokens):
            if token.kind in ("begins", "ends") and token.text in layouts:
                continue
            gap = self.text[last.position : token.position] if last else ""
            if token.kind in ("word", "upright") and token.text in _DEFINING:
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
            depth += _nesting(token)
            yield (last := token)

    @contextmanager
    def whole(self) -> Iterator[None]:
        """All of the text must be read inside."""
        try:
            yield
        except RecursionError:
            self.fail("The text is nested too deeply.")
        if self.token.kind != "end":
            hint = r" Write a sum with \sum." if self.at("…") else ""
            self.fail(f'Unexpected "{self.token.text}".{hint}')

    def build(self, token: Token, function: Callable[..., Basic], *args: Basic) -> Basic:
        return inert(super().build(token, function, *args))

    # Statements

    def statement(self, *, listing: bool = False) -> Statement:
        """With `listing`, a member may be a list without brackets."""
        members, signs = [self._member(listing)], []
        while self.at(*RELATIONS, "≈"):
            signs.append(self.advance().text.replace("≈", "="))
            members.append(self._member(listing))
        return Statement(tuple(members), tuple(signs), self._ranges())

    def _member(self, listing: bool) -> Basic:
        items = [self.sum()]
        while listing and self.at(",", ";") and not self._is_remark(1):
            self.advance()
            items.append(self.sum())
        return items[0] if len(items) == 1 else Tuple(*items)

    def _is_remark(self, ahead: int) -> bool:
        return self.peek(ahead).text in ("for", "if", *_DEFINING) or self.peek(ahead).kind == "end"

    def _ranges(self) -> Basic:
        found = []
        while self.at(",", "for", "if", "and", *_DEFINING) and not self._unknown_follows():
            self.accept(",")
            if self.accept(*_DEFINING):
                self.read_definitions()
            elif self.token.kind != "end" and not self.at(";"):
                self.accept("for", "if", "and")
                self.index += self.token.text == "all"
                found.append(self._range())
        return And(*found)

    def _unknown_follows(self) -> bool:
        """Whether the next statement starts here, as in ``pi_0 = 1/2, pi_1 = 1/2``."""
        for token in self.tokens[self.index + 1 :]:
            if token.text in (",", ";"):
                break
            if self._base(token) is not None:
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
            if token.text in (*RELATIONS, *_DEFINING):
                break
        return False

    def read_definitions(self) -> None:
        while True:
            token, name = self.token, self.atom()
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
        token, parts = self.token, [self.expression()]
        while self.at(",", ";") and not self._is_remark(1):
            self.advance()
            parts.append(self.expression())
        if not all(map(is_condition, parts)):
            self.fail("A condition is asked for, such as a < b.", token)
        self.accept(",", ";")
        if self.accept(*_DEFINING):
            self.read_definitions()
        return And(*parts)

    # Atoms

    def atom(self) -> Basic:
        token = self.token
        if token.kind == "number" and (not token.text.isdigit() or self.peek().text == "%"):
            value = self.build(self.advance(), lambda: number(token.text))
            if not self.rounded:
                return value
            self.decimals[name := Dummy("decimal", positive=True)] = Decimal(token.text)
            return name
        if self.at("…"):
            self.fail(r"Dots are not read. Write a sum with \sum_{k=0}^{n}.")
        if token.text in _REFUSED or (token.text == "∑" and self.peek(4).text == ":"):
            self.fail(f"{token.text} is not read like this in an answer.")
        if token.kind in ("word", "name", "upright"):
            if (value := self._word(token)).has(Derivative):
                self.fail("A derivative is not read in an answer. Work it out.", token)
            self.symbols |= {value} if value.is_Symbol else set()
            if len(self.symbols) > _MOST_SYMBOLS:
                self.fail(f"An answer has up to {_MOST_SYMBOLS} symbols, the limit.", token)
            return value
        return super().atom()

    def _word(self, token: Token) -> Basic:
        free, called = token.text not in self.known, self.peek().text == "("
        if free and called and token.text in ("C", "nCr", "comb") and self._has_two_arguments():
            self.advance()
            return self.build(token, FUNCTIONS["binomial"], *self._arguments())
        if free and called and token.text == "E":
            return self._quantity(self.advance().text)
        if (bessel := self._bessel(token)) is not None:
            return bessel
        if (base := self._base(token)) is not None:
            _stem, digits = split_name(token.text) or ("", ())
            if digits or (called and not self.peek().spaced):
                self.advance()
                return Indexed(base, *([self._state(digits[0])] if digits else self._indices()))
        value = super().atom()
        if not self.open_minded:
            self._refuse_strange(value, token)
        return value

    def _bessel(self, token: Token) -> Basic | None:
        """``I_1(x)``, unless such a name is in play."""
        stem, digits = split_name(token.text) or ("", ())
        if (
            stem != "I"
            or not (digits or self.peek().text == "_")
            or any(x[:1] == "I" for x in self.known)
        ):
            return None
        self.advance()
        order = [self._state(digits[0])] if digits else self._indices()
        return self.build(token, FUNCTIONS["besseli"], *order, *self._arguments())

    def _has_two_arguments(self) -> bool:
        depth, commas = 0, 0
        for token in self.tokens[self.index + 1 :]:
            depth += _nesting(token)
            commas += depth == 1 and token.text == ","
            if not depth:
                break
        return commas == 1

    def _refuse_strange(self, value: Basic, token: Token) -> None:
        name = getattr(value, "name", None)
        if not isinstance(name, str) or name in self.known or canonical(name) in self.known:
            return
        stem = (split_name(name) or ("",))[0]
        letter = len(stem) < 2 and not (self.at("(") and not self.token.spaced)
        if name in self.defined or (value.is_Symbol and (letter or stem in GREEK)):
            return
        if value.is_Symbol or value.is_Function:
            close = get_close_matches(name[:40], [*self.known, *FUNCTIONS], n=1)
            listed = ", ".join(sorted(x for x, v in self.known.items() if isinstance(v, Symbol)))
            hint = f"The symbols are {listed}." if listed else "A number is asked for."
            hint = f"Did you mean {close[0]}?" if close else hint
            self.fail(f'"{name[:40]}" is not a name in this exercise. {hint}', token)

    def _base(self, token: Token) -> IndexedBase | None:
        if token.kind not in ("word", "name") or isinstance(
            self.known.get(canonical(token.text)), Symbol
        ):
            return None
        base = self.known.get((split_name(token.text) or ("",))[0])
        return base if isinstance(base, IndexedBase) else None

    def _state(self, word: str) -> Basic:
        return Str(word) if word in self.states else self.build(self.token, lambda: number(word))

    def _indices(self) -> list[Basic]:
        self.accept("_")
        if not self.at(*BRACKETS):
            if self.token.text in self.states or self.token.text.isdigit():
                return [self._state(self.advance().text)]
            return super()._indices()
        opener = self.advance()
        found: list[Basic] = []
        inner = (
            self.token.text == "(" and self.tokens[self.index + 2].text == "," and self.advance()
        )
        while not found or self.accept(","):
            named = self.token.text in self.states and self.token.kind != "sign"
            found.append(Str(self.advance().text) if named else self.scalar(self.sum(), opener))
        if inner:
            self.expect(")")
        self.expect(BRACKETS[opener.text])
        return found


def _nesting(token: Token) -> int:
    if token.kind == "sign":
        return (token.text in BRACKETS) - (token.text in BRACKETS.values())
    return (token.kind == "begins") - (token.kind == "ends")


def _starts_range(tokens: list[Token], start: int, set_off: bool) -> bool:
    """Whether a range such as ``(n >= 1)`` starts here; if `set_off`, also without brackets."""
    bracketed, depth = tokens[start].text == "(" and (tokens[start].spaced or set_off), 0
    if not (bracketed or (set_off and tokens[start].kind != "sign")):
        return False
    for token in tokens[start : start + 12]:
        depth += _nesting(token)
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
