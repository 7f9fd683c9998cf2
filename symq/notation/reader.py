"""The one reader of text. It builds SymPy objects directly: nothing is ever executed."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from sympy import (
    Abs,
    Basic,
    Derivative,
    Expr,
    Function,
    Indexed,
    IndexedBase,
    Integral,
    Lambda,
    Piecewise,
    Product,
    RootSum,
    S,
    Sum,
    Symbol,
    Tuple,
    hyper,
)
from sympy.core.function import UndefinedFunction

from symq.algebra.products import index_symbol
from symq.errors import ModelError, ParseError
from symq.notation.functions import FUNCTIONS, STRUCTURAL, matrix, number, power
from symq.notation.grammar import BRACKETS, Grammar, quotient
from symq.notation.names import GREEK, canonical, default_symbol, moment_symbol, split_name
from symq.notation.quantities import PI, Chance, Mean, Variance
from symq.notation.tokens import Token

LONGEST = 100_000
_CONSTANTS = {"pi": S.Pi, "e": S.Exp1, "True": S.true, "False": S.false} | dict.fromkeys(
    ("oo", "inf", "infinity"), S.Infinity
)
_UPRIGHT_CONSTANTS = {"e": S.Exp1, "i": S.ImaginaryUnit, "true": S.true, "false": S.false}
_QUANTITIES = {"E": Mean, "P": Chance, "Var": Variance}


def parse(text: str, symbols: Iterable[Any] | Mapping[str, Any] | None = None) -> Basic:
    r"""Read a formula or a condition from plain, Unicode or LaTeX text.

    A name means the one of `symbols` with that name, else the symbol in `symq.abc`, else a new
    positive symbol. Raises `ParseError`, with the position, for unreadable or ambiguous text.

    >>> parse("λ/(μ - λ)") == parse(r"\frac{\lambda}{\mu - \lambda}") == parse("lam/(mu - lam)")
    True
    >>> parse("0.25 mu_1^2")
    mu1**2/4
    """
    if not isinstance(text, str):
        raise ModelError(f"parse reads text, not {type(text).__name__}.")
    if len(text) > LONGEST:
        raise ParseError(f"The text is past the limit of {LONGEST:,} characters.", text, LONGEST)
    reader = Reader(text, _by_name(symbols))
    try:
        result = reader.expression()
    except RecursionError:
        reader.fail("The text is nested too deeply.")
    if reader.token.kind != "end":
        hint = " Write decimals with a point." if reader.at(",") else ""
        reader.fail(f'Unexpected "{reader.token.text}".{hint}')
    return result


def _by_name(symbols: Iterable[Any] | Mapping[str, Any] | None) -> dict[str, Any]:
    if isinstance(symbols, Mapping):
        named = list(symbols.items())
    else:
        given = [symbols] if isinstance(symbols, Symbol) else symbols or ()
        meanings = [default_symbol(x) if isinstance(x, str) else x for x in given]
        # The free symbols of pi[n] include pi[n] itself and the label "pi".
        bases = [x.base for x in meanings if isinstance(x, Indexed)]
        named = [(getattr(x, "name", x), x) for x in meanings + bases if not isinstance(x, Indexed)]
    for name, meaning in named:
        if not isinstance(name, str) or not isinstance(meaning, Basic | UndefinedFunction):
            raise ModelError(f"symbols must hold SymPy symbols, not {meaning!r}.")
    return {canonical(name): meaning for name, meaning in named}


class Reader(Grammar):
    def __init__(self, text: str, known: dict[str, Any]) -> None:
        super().__init__(text)
        self.known = known
        self.is_latex = "\\" in text

    def atom(self) -> Basic:
        token = self.token
        if token.kind == "number":
            return self.build(self.advance(), lambda: number(token.text))
        if token.kind in ("word", "name", "upright"):
            return self._named()
        if token.kind == "begins":
            return self._environment()
        if self.at("{") and [self.peek(i).text for i in (1, 2)] == ["}", "_"]:
            return self._hypergeometric()
        if self.at(*BRACKETS):
            value = self.group()
            if token.text == "(" and self.accept("_"):
                return self.build(
                    token, FUNCTIONS["rf"], self.scalar(value, token), self.argument()
                )
            return value
        if token.kind == "end":
            self.fail("The text ends where a number or a name should follow.")
        return self._construct(self.advance())

    def _construct(self, token: Token) -> Basic:
        match token.text:
            case "∞":
                return S.Infinity
            case r"\frac":
                return self.build(token, quotient, self.argument(), self.argument())
            case r"\binom":
                return self.build(token, FUNCTIONS["binomial"], self.argument(), self.argument())
            case "√":
                degree = self.scalar(self.group(), token) if self.at("[") else S(2)
                plain = not self.is_latex and self.token.kind in ("number", "word")
                radicand = self.scalar(self.atom(), token) if plain else self.argument()
                return self.build(token, lambda x, k: power(x, 1 / k), radicand, degree)
            case "|" | "⌊" | "⌈":
                closer, function = {
                    "|": ("|", Abs),
                    "⌊": ("⌋", FUNCTIONS["floor"]),
                    "⌈": ("⌉", FUNCTIONS["ceiling"]),
                }[token.text]
                with self.inside(token.text):
                    inner = self.scalar(self.sum(), token)
                self.expect(closer)
                return self.build(token, function, inner)
            case "∑" | "∏":
                return self._big_operator(token)
            case "∫":
                return self._integral(token)
        return self.fail(f'Expected a number or a name, not "{token.text}".', token)

    # Names

    def _named(self) -> Basic:
        self._split_letters()
        token = self.advance()
        name = canonical(token.text)
        if token.kind == "upright" and (special := self._upright(token)) is not None:
            return special
        if name not in self.known and (
            (name == "E" and self.at("[")) or (name == "Var" and self.at("(", "["))
        ):
            return self._quantity(name)
        called = self.at("(", r"\{") or (self.at("{") and self.peek().text == "(")
        if name in FUNCTIONS and name not in self.known and (called or name not in GREEK):
            if called or token.kind == "upright" or (token.kind == "word" and self.starts_factor()):
                return self._call(token)
            self.fail(f"{name} is a function. Write {name}(...).", token)
        base = self.known.get(name, PI if name == "pi" else None)
        subscripted = self.at("_") or (self.at("[") and not self.token.spaced)
        if isinstance(base, IndexedBase) and subscripted:
            return Indexed(base, *self._indices())
        if self.at("_"):
            if (subscript := self._plain_subscript()) is None:
                return Indexed(IndexedBase(name), *self._indices())
            name = canonical(name + subscript)
        if self._accept_star(name):
            return self.build(token, Function(f"{name}*"), *self._arguments())
        if (applied := self._applied(name, token)) is not None:
            return applied
        # In italics a name is a symbol, even if it is spelled like a constant.
        italic = self.text.startswith(r"\mathit", token.position)
        if name in _CONSTANTS and not italic and not self._is_symbol(name):
            return _CONSTANTS[name]
        return self._symbol(name.removeprefix("\\") if italic else name, token)

    def _quantity(self, kind: str) -> Basic:
        """The moments of a single letter are those of a general law."""
        subject = self.group()
        base, power = subject.as_base_exp() if isinstance(subject, Expr) else (subject, S.Zero)
        if kind == "E" and base.is_Symbol and power.is_Integer and power > 0:
            return moment_symbol(base.name, int(power))
        if kind == "Var" and subject.is_Symbol:
            return moment_symbol(subject.name, 2) - moment_symbol(subject.name, 1) ** 2
        return _QUANTITIES[kind](subject)

    def _accept_star(self, name: str) -> bool:
        """The star of a transform. ``S*(s)`` is a product, unless that transform is in play."""
        forms = [
            ("^", "*", "("),
            ("^", "{", "*", "}", "("),
            ("^", "{", "*", "}", "{"),
            *[("*", "(")] * (f"{name}*" in self.known),
        ]
        for form in forms:
            if tuple(self.peek(i).text for i in range(len(form))) == form:
                self.index += len(form) - 1
                return True
        return False

    def _is_symbol(self, name: str) -> bool:
        return isinstance(self.known.get(name), Expr) and not isinstance(
            self.known[name], IndexedBase
        )

    def _symbol(self, name: str, token: Token) -> Basic:
        if isinstance(self.known.get(name), UndefinedFunction):
            self.fail(f"{name} is a function. Write {name}(...).", token)
        return self.known[name] if self._is_symbol(name) else default_symbol(name)

    def _split_letters(self) -> None:
        """Read ``cd`` as c times d where those are the symbols in play, as LaTeX always does."""
        token = self.token
        name = canonical(token.text)
        stem = (split_name(name) or (name,))[0]
        whole = name in self.known or name in _CONSTANTS or name in FUNCTIONS or stem in GREEK
        if token.kind != "word" or len(stem) == 1 or whole or self._has_subscript_in_play(name):
            return
        parts = self._known_parts(token.text)
        after_slash = self.index and self.peek(-1).text == "/" and stem.islower()
        if parts is None and len(stem) <= (3 if self.is_latex else 2 if after_slash else 0):
            parts = [*stem[:-1], token.text[len(stem) - 1 :]]
        if parts is not None:
            starts = (token.position + len("".join(parts[:i])) for i in range(len(parts)))
            pieces = [Token("word", *pair) for pair in zip(parts, starts, strict=True)]
            self.tokens[self.index : self.index + 1] = pieces

    def _has_subscript_in_play(self, name: str) -> bool:
        return self.peek().text == "_" and any(key.startswith(name + "_") for key in self.known)

    def _known_parts(self, word: str) -> list[str] | None:
        splits: dict[int, list[str]] = {0: []}
        for end in range(1, min(len(word), 40) + 1):
            for start in sorted(splits):
                if start < end and canonical(word[start:end]) in self.known:
                    splits.setdefault(end, [*splits[start], word[start:end]])
        return splits.get(len(word))

    def _plain_subscript(self) -> str | None:
        """A subscript that is part of a name, as in mu_1 and p_{a,b}; None for x_{n+1}."""
        text, start = "", self.index
        while self.accept("_"):
            braced = self.accept("{")
            while True:
                token = self.advance()
                if token.kind not in ("number", "word", "name", "upright") or not (
                    token.text.isalnum()
                ):
                    self.index = start
                    return None
                text += "_" + token.text
                if not (braced and self.accept(",")):
                    break
            if braced and not self.accept("}"):
                self.index = start
                return None
        return text

    def _indices(self) -> list[Basic]:
        self.accept("_")
        token = self.token
        indices = self.items()[0] if self.at(*BRACKETS) else [self.argument()]
        if not indices:
            self.fail("The subscript is empty.", token)
        return [self.scalar(index, token) for index in indices]

    # Functions

    def _arguments(self) -> list[Basic]:
        braced = self.at("{") and self.peek().text == "(" and self.accept("{")
        if not self.at(*BRACKETS):
            self.fail("Expected arguments in brackets here.")
        arguments = self.items()[0]
        if braced:
            self.expect("}")
        return arguments

    def _call(self, token: Token) -> Basic:
        exponent = self.argument() if self.accept("^") else S.One
        if self.at(*BRACKETS):
            arguments = self._arguments()
        else:
            arguments = [self.signed()]
            if self.starts_factor() and self.token.kind != "upright":
                self.fail(f"Where does the argument of {token.text} end? Put it in brackets.")
        if token.text not in STRUCTURAL:
            arguments = [self.scalar(argument, token) for argument in arguments]
        value = self.build(token, FUNCTIONS[token.text], *arguments)
        if isinstance(value, Sum | Product):
            for index, *ends in value.limits:
                if len(ends) == 2 and canonical(index.name) not in self.known:
                    value = value.xreplace({index: index_symbol(index.name, ends[0])})
        return value if exponent == 1 else self.build(token, power, value, exponent)

    def _applied(self, name: str, token: Token) -> Basic | None:
        """``f(n)`` as the value of an unknown function; None where the bracket is a factor."""
        meaning, primes = self.known.get(name), 0
        while self.accept("'"):
            primes += 1
        marked = primes or (self.at("{") and self.peek().text == "(")
        if not (marked or (isinstance(meaning, UndefinedFunction) and self.at("("))):
            if meaning is not None or not self.at("(") or self.token.spaced:
                return None
            lone = self.peek().kind in ("word", "name") and self.peek(2).text in (")", ",")
            if not lone or self.is_latex:
                self._refuse_unknown_function(name, token)
                return None
        function = meaning if isinstance(meaning, UndefinedFunction) else Function(name)
        arguments = [self.scalar(argument, token) for argument in self._arguments()]
        value = self.build(token, function, *arguments)
        return (
            self.build(token, lambda: Derivative(value, (*arguments, primes))) if primes else value
        )

    def _refuse_unknown_function(self, name: str, token: Token) -> None:
        stem = (split_name(name) or (name,))[0]
        if token.kind == "word" and (name == "gamma" or (len(stem) > 1 and stem not in GREEK)):
            close = get_close_matches(name, FUNCTIONS, n=1)
            hint = f"Did you mean {close[0]}(...)? " if close else ""
            self.fail(f"Unknown function {name}. {hint}For a product write {name}*(...).", token)

    def _upright(self, token: Token) -> Basic | None:
        """What a roman letter means: a constant, E[...], or a Bessel, harmonic or W function."""
        if token.text in _UPRIGHT_CONSTANTS:
            return _UPRIGHT_CONSTANTS[token.text]
        if token.text in _QUANTITIES and self.at("(", "["):
            return self._quantity(token.text)
        if token.text == "H" and self.at("_"):
            return self.build(token, FUNCTIONS["harmonic"], *self._indices())
        if token.text in ("I", "J") and self.at("_"):
            function = FUNCTIONS["bessel" + token.text.lower()]
            return self.build(token, function, *self._indices(), *self._arguments())
        if token.text == "W" and self.at("(", "_"):
            branch = self._indices() if self.at("_") else []
            return self.build(token, FUNCTIONS["LambertW"], *self._arguments(), *branch)
        return None

    def _hypergeometric(self) -> Basic:
        token = self.token
        while not self.at("(") and self.token.kind != "end":
            self.advance()
        self.expect("(")
        groups: list[list[Expr]] = [[]]
        while not self.accept(")"):
            if self.accept(";"):
                groups.append([])
            else:
                groups[-1].append(self.scalar(self.sum(), token))
                self.accept(",")
        return self.build(token, lambda: hyper(groups[0], groups[1], *groups[2]))

    # Sums, integrals and tables

    def _bound_name(self) -> str:
        token = self.advance()
        if token.kind not in ("word", "name"):
            self.fail("Expected the name of a variable here.", token)
        return canonical(token.text + (self._plain_subscript() or ""))

    def _big_operator(self, token: Token) -> Basic:
        self.expect("_")
        self.expect("{")
        name, outer = self._bound_name(), self.known
        if self.accept(":"):
            index = Symbol(name)
            self.known = outer | {name: index}
            polynomial = self.scalar(self.sum(), token)
            self.expect("=")
            polynomial -= self.scalar(self.sum(), token)
            self.expect("}")
            body = self.scalar(self.term(), token)
            self.known = outer
            return self.build(token, root_sum, polynomial, index, body)
        self.expect("=")
        low = self.scalar(self.sum(), token)
        self.expect("}")
        self.expect("^")
        high = self.argument() if self.at("{") else self.scalar(self.atom(), token)
        index = outer[name] if isinstance(outer.get(name), Symbol) else index_symbol(name, low)
        self.known = outer | {name: index}
        body = self.scalar(self.term(), token)
        self.known = outer
        return self.build(
            token, Sum if token.text == "∑" else Product, body, Tuple(index, low, high)
        )

    def _integral(self, token: Token) -> Basic:
        ends = []
        if self.accept("_"):
            ends.append(self.argument())
            self.expect("^")
            ends.append(self.argument())
        with self.inside("∫"):
            body = S.One if self.at_differential() else self.scalar(self.sum(), token)
            if not self.at_differential():
                self.fail("Expected the end of the integral here, such as dt.")
        name = self.advance().text[1:] or self._bound_name()
        return self.build(token, Integral, body, Tuple(self._symbol(name, token), *ends))

    def _environment(self) -> Basic:
        token = self.advance()
        if token.text not in ("cases", "pmatrix", "bmatrix", "matrix", "array"):
            self.fail(f"The environment {token.text} is not read.", token)
        if token.text == "array" and self.accept("{"):  # the alignment of the columns
            while not self.accept("}") and self.token.kind != "end":
                self.advance()
        rows: list[list[Basic]] = []
        with self.inside("table"):
            while self.token.kind != "ends":
                rows.append([self._cell()])
                self.accept(",")
                while self.accept("&"):
                    rows[-1].append(self._cell())
                self.accept(",")
                if not self.accept("\\\\"):
                    break
        if self.advance()[:2] != ("ends", token.text):
            self.fail(f"This \\begin{{{token.text}}} is never closed.", token)
        table = [Tuple(*row) for row in rows]
        if token.text == "cases":
            return self.build(token, Piecewise, *table)
        return self.build(token, matrix, Tuple(*table))

    def _cell(self) -> Basic:
        self.accept("if", "for")
        return S.true if self.accept("otherwise", "else") else self.expression()


def root_sum(polynomial: Expr, root: Symbol, term: Expr) -> Expr:
    """The sum of `term` over the roots of `polynomial`."""
    return RootSum(polynomial, Lambda(root, term), root, auto=False)
