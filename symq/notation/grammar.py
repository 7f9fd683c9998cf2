"""Operators and their precedence: the part of the reader that does not deal with names."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from typing import NoReturn

from mpmath.libmp import NoConvergence
from sympy import (
    Add,
    And,
    Basic,
    Eq,
    Expr,
    Ge,
    Gt,
    Le,
    Lt,
    Mul,
    Ne,
    Not,
    Or,
    Product,
    S,
    Sum,
    Tuple,
)
from sympy.logic.boolalg import Boolean

from symq.errors import ParseError
from symq.notation.functions import FUNCTIONS, matrix, power
from symq.notation.limits import Refused, refuse_costly
from symq.notation.tokens import Token, tokenize

DEEPEST = 50
_MOST_MATRIX_WORK = 20_000
RELATIONS = {"=": Eq, "!=": Ne, "<": Lt, "<=": Le, ">": Gt, ">=": Ge}
BRACKETS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}"}
_OPENERS = {*BRACKETS, "⌊", "⌈", "∞", "√", "∑", "∏", "∫", r"\frac", r"\binom", r"\bar", r"\tilde"}


class Grammar(ABC):
    """A recursive-descent reader. `atom` is left to the subclass."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.index = 0
        self.depth = 0
        self.open: list[str] = []  # enclosing bars, tables and integrals

    @property
    def token(self) -> Token:
        return self.tokens[self.index]

    def peek(self, ahead: int = 1) -> Token:
        return self.tokens[min(self.index + ahead, len(self.tokens) - 1)]

    def advance(self) -> Token:
        token = self.token
        self.index += token.kind != "end"
        return token

    def at(self, *signs: str) -> bool:
        return self.token.kind == "sign" and self.token.text in signs

    def accept(self, *signs: str) -> bool:
        return self.at(*signs) and bool(self.advance())

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            self.fail(f'Expected "{sign}" here.')

    def fail(self, message: str, token: Token | None = None) -> NoReturn:
        raise ParseError(message, self.text, (token or self.token).position)

    def source(self, first: int, last: int) -> str:
        """The text of the tokens from `first` up to `last`."""
        if self.tokens[first].position == self.tokens[last].position:
            return "".join(token.text for token in self.tokens[first:last])
        return self.text[self.tokens[first].position : self.tokens[last].position].strip()

    @contextmanager
    def inside(self, construct: str) -> Iterator[None]:
        self.open.append(construct)
        yield
        self.open.pop()

    def within(self, construct: str) -> bool:
        return self.open[-1:] == [construct]

    def build(self, token: Token, function: Callable[..., Basic], *args: Basic) -> Basic:
        """Apply a constructor, and report what it objects to at `token`."""
        try:
            refuse_costly(
                args,
                arithmetic=function in _ARITHMETIC or (function is power and args[1].is_Integer),
            )
            result = function(*args)
        except Refused as refusal:
            self.fail(str(refusal), token)
        except (
            TypeError,
            ValueError,
            AttributeError,
            ArithmeticError,
            LookupError,
            RuntimeError,
            NoConvergence,
        ):
            self.fail(f'"{token.text}" cannot be applied to these arguments.', token)
        if result.has(S.NaN, S.ComplexInfinity):
            self.fail("This is undefined, as a division by zero is.", token)
        return result

    def scalar(self, value: Basic, token: Token) -> Expr:
        if not isinstance(value, Expr) or value.is_Matrix:
            self.fail("Expected a number or a formula here, not a list or a condition.", token)
        return value

    def expression(self) -> Basic:
        parts, token = [self._conjunction()], self.token
        while self.accept("or") or (_is_condition(parts[0]) and self.accept("|")):
            parts.append(self._conjunction())
        return self._joined(Or, parts, token)

    def _conjunction(self) -> Basic:
        parts, token = [self._relation()], self.token
        while self.accept("and") or (not self.within("table") and self.accept("&")):
            parts.append(self._relation())
        return self._joined(And, parts, token)

    def _joined(self, connective: type, parts: list[Basic], token: Token) -> Basic:
        if len(parts) > 1 and not all(map(_is_condition, parts)):
            self.fail(f'"{token.text}" joins conditions, such as n < 3.', token)
        return self.build(token, connective, *parts) if len(parts) > 1 else parts[0]

    def _relation(self) -> Basic:
        if self.at("not"):
            token = self.advance()
            with self._deeper():
                return self.build(token, Not, self._relation())
        left, links = self.sum(), []
        while self.at(*RELATIONS):
            token = self.advance()
            right = self.sum()
            sides = self.scalar(left, token), self.scalar(right, token)
            links.append(self.build(token, RELATIONS[token.text], *sides))
            left = right
        return self.build(token, And, *links) if links else left

    def sum(self) -> Basic:
        first, token = self.term(), self.token
        terms = [first]
        while self.at("+", "-"):
            token = self.advance()
            term = self.scalar(self.term(), token)
            terms.append(term if token.text == "+" else -term)
        if len(terms) == 1:
            return first
        return self.build(token, Add, self.scalar(first, token), *terms[1:])

    def term(self) -> Basic:
        start = self.index
        factors = [S.NegativeOne] if self.accept("-") else []
        factors.append(self.signed())
        token = self.token
        while self.at("*", "/") or self.starts_factor():
            token = self.token
            if token.kind == "number" and self.peek(-1).kind == "number":
                self.fail("Two numbers stand side by side. Put an operator between them.")
            self.accept("*", "/")
            middle = self.index
            factor = self.signed()
            if token.text == "/" and token.kind == "sign":
                self._refuse_ambiguous_quotient(start, middle)
                factor = self.build(token, power, self.scalar(factor, token), S.NegativeOne)
            factors.append(factor)
        return self.build(token, _product, *factors) if len(factors) > 1 else factors[0]

    def _refuse_ambiguous_quotient(self, start: int, middle: int) -> None:
        if self.starts_factor():
            token, end = self.token, self.index
            top, first = self.source(start, middle - 1), self.source(middle, end)
            self.signed()
            second = self.source(end, self.index)
            readings = f"{top}/({first}*{second}) or ({top}/{first})*{second}"
            self.fail(f"This is ambiguous. Write {readings}.", token)

    def starts_factor(self) -> bool:
        token = self.token
        if token.kind == "sign":
            return token.text in _OPENERS or (
                token.text == "|" and not self.within("|") and self._bar_closes()
            )
        return token.kind not in ("end", "ends") and not self.at_differential()

    def _bar_closes(self) -> bool:
        """Tell an absolute value from the bar in ``(a < b) | (c < d)``."""
        earlier = self.tokens[max(0, self.index - 1)]
        if earlier.text == ")" and self.peek().text == "(":
            return not any(token.text in RELATIONS for token in self.tokens[: self.index])
        return True

    def at_differential(self) -> bool:
        token = self.token
        if not self.within("∫") or token.kind not in ("word", "upright"):
            return False
        if token.text == "d":
            return self.peek().kind in ("word", "name")
        return token.kind == "word" and len(token.text) == 2 and token.text[0] == "d"

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > DEEPEST:
            self.fail(f"The text is nested more than {DEEPEST} deep, which is the limit.")
        yield
        self.depth -= 1

    def signed(self) -> Basic:
        with self._deeper():
            if self.at("+", "-"):
                token = self.advance()
                value = self.scalar(self.signed(), token)
                return value if token.text == "+" else -value
            return self.powered()

    def powered(self) -> Basic:
        value = self.atom()
        while self.at("!", "%", "^"):
            token = self.advance()
            value = self.scalar(value, token)
            if token.text == "%":
                value /= 100
            elif token.text == "!":
                if self.at("!"):
                    self.fail("A double factorial is not read. Write (n!)! if that is meant.")
                value = self.build(token, FUNCTIONS["factorial"], value)
            elif self.at("{") and self.peek().text == r"\underline":
                self.index += 2
                value = self.build(token, FUNCTIONS["ff"], value, self.argument())
                self.expect("}")
            else:
                value = self.build(token, power, value, self._exponent())
        return value

    def _exponent(self) -> Expr:
        token, start = self.token, self.index
        if self.at("{"):
            return self.argument()
        exponent = self.scalar(self.signed(), token)
        if token.text == "-" and self.starts_factor():
            written = self.source(start, self.index)
            self.fail(f"Where does the exponent end? Write ^({written} ...) or ^({written})*...")
        return exponent

    def argument(self) -> Expr:
        """The argument of a LaTeX command: a group, or one digit or letter."""
        token = self.token
        if token.kind in ("number", "word") and len(token.text) > 1 and token.text.isalnum():
            kind = "number" if token.text[1:].isdigit() else "word"
            rest = Token(kind, token.text[1:], token.position + 1)
            self.tokens[self.index : self.index + 1] = [token._replace(text=token.text[0]), rest]
        with self._deeper():
            return self.scalar(self.group() if self.at("{") else self.atom(), token)

    def group(self) -> Basic:
        """What stands in brackets: one expression, a tuple, or a list of rows."""
        opener = self.token
        items, listed = self.items()
        if opener.text == "[" and items and all(isinstance(item, Tuple) for item in items):
            return self.build(opener, matrix, Tuple(*items))
        return Tuple(*items) if listed else items[0]

    def items(self) -> tuple[list[Basic], bool]:
        """The comma-separated contents of a bracket, and whether they are written as a list."""
        opener = self.advance()
        closer, items, listed = BRACKETS[opener.text], [], False
        with self.inside("("):
            while not self.at(closer):
                items.append(self.expression())
                if self.at("if", "otherwise"):
                    items.append(self._branches(items.pop()))
                if self.at(r"\choose", r"\over"):
                    token = self.advance()
                    stacked = quotient if token.text == r"\over" else FUNCTIONS["binomial"]
                    items.append(self.build(token, stacked, items.pop(), self.sum()))
                if not self.accept(","):
                    break
                listed = True
        if self.token.kind == "end":
            self.fail(f'This "{opener.text}" is never closed.', opener)
        self.expect(closer)
        nested = opener.text == "[" and self.tokens[self.index].text in ("]", ",")
        return items, listed or not items or (nested and self._is_row(opener))

    def _branches(self, value: Basic) -> Basic:
        """The rest of ``{a if n < c; b otherwise}``."""
        token, branches = self.token, []
        while True:
            test = (
                S.true if self.accept("otherwise") or not self.accept("if") else self.expression()
            )
            branches.append(Tuple(value, test))
            if not self.accept(";"):
                return self.build(token, FUNCTIONS["Piecewise"], *branches)
            value = self.sum()

    def _is_row(self, opener: Token) -> bool:
        return self.tokens[self.tokens.index(opener) - 1].text in ("[", ",")

    @abstractmethod
    def atom(self) -> Basic:
        """A number, a name, a bracket or a construct such as a fraction."""


def _is_condition(value: Basic) -> bool:
    return isinstance(value, Boolean) and not isinstance(value, Expr)


def _product(*factors: Basic) -> Basic:
    if len(lists := [x for x in factors if isinstance(x, Tuple)]) == 1:
        others = [x for x in factors if x is not lists[0]]
        return Tuple(*(_product(item, *others) for item in lists[0]))
    if not all(isinstance(factor, Expr) for factor in factors):
        raise Refused("A list or a condition cannot be multiplied.")
    tables = [factor for factor in factors if factor.is_Matrix]
    if len(tables) > 1 and prod(len(x) + x.count_ops() for x in tables) > _MOST_MATRIX_WORK:
        raise Refused("This product of matrices is past the limit. Multiply it out.")
    return prod(tables, start=Mul(*(factor for factor in factors if not factor.is_Matrix)))


def quotient(top: Expr, bottom: Expr) -> Expr:
    return top / bottom


_ARITHMETIC = (Add, _product, quotient, matrix, Sum, Product)
