"""The names and numbers that students type, beyond those that `parse` reads."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from sympy import (
    Basic,
    Derivative,
    Dummy,
    Function,
    Indexed,
    IndexedBase,
    Symbol,
)
from sympy.core.symbol import Str

from symq.errors import ParseError
from symq.exercises.habits import refuse_mixed_numbers
from symq.notation.functions import FUNCTIONS, number
from symq.notation.grammar import BRACKETS
from symq.notation.limits import inert
from symq.notation.names import GREEK, canonical, split_name
from symq.notation.reader import Reader
from symq.notation.tokens import Token

LONGEST_ANSWER = 10_000
# SymPy works on these as soon as they are written down, without a bound.
_REFUSED = ("CRootOf", "re", "im", "atan2", "DiracDelta", "RootSum")
DEFINING = ("where", "with")
_FORKS = ("<", ">", "<=", ">=", "!=", "|", "min", "max", "abs", "eq", "ne", "heaviside", "sign")
_MOST_FORKS = _MOST_SYMBOLS = 100


class AnswerReader(Reader):
    """With `rounded`, each decimal is read as a symbol, and listed in `decimals`.

    Unknowns go by any of the `stems`, with `arity` subscripts, among which `states` are words.
    Unless it is `open_minded`, a word that is not in play is refused.
    """

    def __init__(
        self,
        text: str,
        known: Mapping[str, Any],
        *,
        states: Collection[str] = (),
        stems: Mapping[str, IndexedBase] | None = None,
        arity: int = 1,
        rounded: bool = False,
        open_minded: bool = False,
    ) -> None:
        if len(text) > LONGEST_ANSWER:
            words = f"The answer is past the limit of {LONGEST_ANSWER:,} characters."
            raise ParseError(words, text, LONGEST_ANSWER)
        refuse_mixed_numbers(text)
        super().__init__(text, dict(known))
        self.stems, self.arity = stems or {}, arity
        self.states, self.rounded, self.open_minded = states, rounded, open_minded
        self.symbols: set[Basic] = set()
        self.decimals: dict[Symbol, Decimal] = {}
        forks = [x for x in self.tokens if x.text.lower() in _FORKS]
        if len(forks) > _MOST_FORKS:
            self.fail(f"An answer has up to {_MOST_FORKS} comparisons, the limit.", forks[-1])
        self.defined = {
            canonical(name.text)
            for name, sign in zip(self.tokens, self.tokens[1:], strict=False)
            if sign.text == "=" and any(x.text in DEFINING for x in self.tokens)
        }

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

    def atom(self) -> Basic:
        token = self.token
        if token.kind == "number" and (not token.text.isdigit() or self.peek().text == "%"):
            value = self.build(self.advance(), lambda: number(token.text))
            if not self.rounded:
                return value
            self.decimals[name := Dummy("decimal", positive=True)] = Decimal(token.text)
            return name
        if self.accept(r"\tilde"):
            name = self.argument()
            return self.build(token, Function(f"{name}*"), *self._arguments())
        if self.at(r"\bar") and self.advance() and self.at("{"):
            return self._quantity("E")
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
        if (base := self._base(self.index)) is not None:
            digits = re.search(r"\d*$", self.advance().text)[0]  # type: ignore[index]
            return Indexed(base, *(self._state(digits) if digits else self._indices()))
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
        order = self._state(digits[0]) if digits else self._indices()
        return self.build(token, FUNCTIONS["besseli"], *order, *self._arguments())

    def _has_two_arguments(self) -> bool:
        depth, commas = 0, 0
        for token in self.tokens[self.index + 1 :]:
            depth += nesting(token)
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
            close = get_close_matches(name[:40], [*self.known, *FUNCTIONS], 1, 0.72)
            listed = ", ".join(sorted(x for x, v in self.known.items() if isinstance(v, Symbol)))
            hint = f"The symbols are {listed}." if listed else "A number is asked for."
            hint = f"Did you mean {close[0]}?" if close else hint
            self.fail(f'"{name[:40]}" is not a name in this exercise. {hint}', token)

    def _base(self, index: int) -> IndexedBase | None:
        """The unknown that starts at this token, as in pi_0, p1 and pi(n)."""
        token, following = self.tokens[index], self.tokens[min(index + 1, len(self.tokens) - 1)]
        stem, digits = split_name(token.text) or ("", ())
        if token.kind not in ("word", "name") or stem not in self.stems:
            return None
        if following.text == "_":
            subscript = next(x.text for x in self.tokens[index + 2 :] if x.text != "{")
            taken = canonical(f"{stem}_{subscript}") in self.known
            return None if taken else self.stems[stem]
        called = following.text in ("(", "[") and not following.spaced
        return (
            self.stems[stem]
            if (digits or called) and canonical(token.text) not in self.known
            else None
        )

    def _state(self, word: str) -> list[Basic]:
        """``01`` is a pair where the states are pairs."""
        parts = list(word) if word.isdigit() and len(word) == self.arity else [word]
        return [
            Str(x) if x in self.states else self.build(self.token, lambda x=x: number(x))
            for x in parts
        ]

    def _indices(self) -> list[Basic]:
        self.accept("_")
        if not self.at(*BRACKETS):
            if self.token.text in self.states or self.token.text.isdigit():
                return self._state(self.advance().text)
            return super()._indices()
        opener = self.advance()
        inner = self.at("(") and self.peek(2).text == "," and self.advance()
        found: list[Basic] = []
        while not found or self.accept(","):
            alone = self.token.text.isdigit() and self.peek().text in (",", *BRACKETS.values())
            named = alone or (self.token.text in self.states and self.token.kind != "sign")
            found += (
                self._state(self.advance().text) if named else [self.scalar(self.sum(), opener)]
            )
        if inner:
            self.expect(")")
        self.expect(BRACKETS[opener.text])
        return found


def nesting(token: Token) -> int:
    if token.kind == "sign":
        return (token.text in BRACKETS) - (token.text in BRACKETS.values())
    return (token.kind == "begins") - (token.kind == "ends")
