"""LaTeX that needs only amsmath, and renders in MathJax and KaTeX too."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import sympy
from sympy import And, Basic, Expr, Function, Indexed, Integral, Not, Or, Piecewise, Product, S, Sum
from sympy.printing.latex import LatexPrinter as SympyPrinter

from symq.notation.names import GREEK, LETTER_NAMES, split_name
from symq.notation.order import Fraction
from symq.notation.printer import OPEN_ENDED, Printer, splits_in_two
from symq.notation.quantities import Chance, Mean, Quantity

# Math mode is the one place where LaTeX, MathJax and KaTeX agree on these characters.
_IN_MATH = (
    {x: "\\" + x for x in "_%&#${}"}
    | {
        "\\": r"\backslash ",
        "^": r"\hat{\ }",
        "~": r"{\sim}",
        "<": "{<}",
        ">": "{>}",
        "|": r"\vert ",
    }
    | {"`": "{}'", "*": r"{\ast}", "→": r"{\to}", "≤": r"{\le}", "≥": r"{\ge}", "∞": r"\infty "}
    | {
        "⋯": r"\cdots ",
        "⋮": r"\vdots ",
        "⋱": r"\ddots ",
        "−": "{-}",
        "×": r"{\times}",
        "≠": r"{\ne}",
    }
    | {digit: f"{{}}_{{{k}}}" for k, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {letter: f"\\{name} " for letter, name in LETTER_NAMES.items()}
)
_SPECIAL = re.compile("([" + re.escape("".join(_IN_MATH)) + "])|(?<=-)(?=-)")
_TALL = re.compile(r"\\(frac|sum|prod|int|binom|begin)")
_OPERATORS = {x: x for x in ["min", "max", "sin", "cos", "tan", "sinh", "cosh", "tanh"]} | {
    "log": "ln",
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "gamma": "Gamma",
    "zeta": "zeta",
}
_FENCES = {
    "Abs": (r"\left|", r"\right|"),
    "floor": (r"\left\lfloor ", r"\right\rfloor"),
    "ceiling": (r"\left\lceil ", r"\right\rceil"),
}


def text_in_math(text: str) -> str:
    """Any text as math-mode LaTeX that shows it literally."""
    text = "".join(x if x.isprintable() else " " for x in unicodedata.normalize("NFC", text))
    parts = (_IN_MATH.get(part, rf"\text{{{part}}}") for part in _SPECIAL.split(text) if part)
    return "".join(parts) or r"\text{}"


class LatexPrinter(Printer):
    signs: ClassVar[dict[Any, str]] = {
        S.Infinity: r"\infty",
        S.NegativeInfinity: r"-\infty",
        S.Pi: r"\pi",
        S.Exp1: "e",
        S.ImaginaryUnit: r"\mathrm{i}",
        S.true: r"\text{true}",
        S.false: r"\text{false}",
        And: r" \text{ and } ",
        Or: r" \text{ or } ",
        Not: r"\neg ",
        "*": "^{*}",
        Sum: r"\sum",
        Product: r"\prod",
        Integral: r"\int",
        "==": "=",
        "!=": r"\ne",
        "<": "<",
        "<=": r"\le",
        ">": ">",
        ">=": r"\ge",
    }

    def __init__(self, level: int = 0) -> None:
        # 0 on the line, 1 inside a fraction, 2 in a subscript or an exponent.
        self.level = level

    @contextmanager
    def _at_level(self, level: int) -> Iterator[None]:
        outer, self.level = self.level, max(level, self.level)
        yield
        self.level = outer

    def small(self, expr: Basic) -> str:
        with self._at_level(2):
            return self.plainly(expr)

    def name(self, name: str, *, vector: bool = False) -> str:
        parts = split_name(name)
        if parts is None or not all(x.isascii() for x in (parts[0], *parts[1])):
            return text_in_math(name)
        stem, subscripts = parts
        if not subscripts and not vector and stem in ("e", "pi"):
            return rf"\mathit{{{_letters(stem)}}}"
        lowered = ",".join(_letters(x, "mathrm") for x in subscripts)
        return _letters(stem) + (f"_{{{lowered}}}" if subscripts else "")

    def words(self, text: str) -> str:
        return text_in_math(text)

    def decimal(self, digits: str) -> str:
        mantissa, _, exponent = digits.partition("e")
        return (
            rf"{float(mantissa):.15g} \cdot 10^{{{int(exponent)}}}" if exponent else digits or "0"
        )

    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)" if _TALL.search(text) else f"({text})"

    def juxtaposed(self, texts: list[str]) -> str:
        result = texts[0]
        for text in texts[1:]:
            # Without a gap, 2 c! reads as (2c)!, and the 1 of 1F1 as a subscript of its neighbor.
            crowded = result.endswith("!") or text.endswith("!") or text.startswith("{}_")
            thin = r"\, " if crowded else ""
            result += (r" \cdot " if text[0].isdigit() else " " + thin) + text
        return result

    def _alone(self, factors: list[Expr]) -> str:
        """A numerator or denominator: a single sum needs no brackets there."""
        if len(factors) == 1 and factors[0].is_Add:
            return self.show(factors[0])
        return self.factors(factors)

    def fraction(self, fraction: Fraction) -> str:
        _, above, below = fraction
        if not below:
            return self.factors(above)
        simple = len(below) == 1 or not any(x.is_Add for x in below)
        bulky = any(x.has(*OPEN_ENDED) for x in above + below)
        if not bulky and (self.level == 2 or (self.level == 1 and simple)):
            bottom = self.factors(below)
            return f"{self.factors(above)}/{self.bracket(bottom) if len(below) > 1 else bottom}"
        if splits_in_two(fraction):
            total = [x for x in below if x.has(*OPEN_ENDED)]
            weight = Fraction(False, above, [x for x in below if x not in total])
            with self._at_level(1):
                return rf"\frac{{{self.fraction(weight)}}}{{{self._alone(total)}}}"
        # Unknowns, sums and powers of fractions stand beside the fraction, not on it.
        unknowns = [x for x in above if isinstance(x, Indexed)]
        numeric = all(x.is_Integer for x in above + below if x not in unknowns)
        back = [x for x in above if _stands_beside(x) and not any(y.has(Sum) for y in below)]
        back += unknowns if numeric or len(back + unknowns) < len(above) else []
        with self._at_level(1):
            top = self._alone([x for x in above if x not in back])
            kind = "tfrac" if numeric and unknowns else "frac"
            middle = rf"\{kind}{{{top}}}{{{self._alone(below)}}}"
        return rf"{middle} {self.factors(back)}" if back else middle

    def power(self, base: Expr, exponent: Expr) -> str:
        if exponent.is_Rational and exponent.p == 1:
            degree = "" if exponent.q == 2 else f"[{exponent.q}]"
            return rf"\sqrt{degree}{{{self.show(base)}}}"
        return f"{self.atomic(base)}^{{{self.small(exponent)}}}"

    def exponential(self, exponent: Expr) -> str:
        return f"e^{{{self.small(exponent)}}}"

    def subscripted(self, name: str, subscript: str) -> str:
        return f"{{{name}}}_{{{subscript}}}" if "_" in name else f"{name}_{{{subscript}}}"

    def _arguments(self, arguments: Any) -> str:
        with self._at_level(1):
            return self.bracket(self.listed(arguments))

    def applied(self, name: str, arguments: Any) -> str:
        # The braces tell a function's value from a product, for `parse`.
        return f"{name}{{{self._arguments(arguments)}}}"

    def call(self, name: str, arguments: Any) -> str:
        head = "\\" + _OPERATORS[name] if name in _OPERATORS else rf"\operatorname{{{name}}}"
        return head + self._arguments(arguments)

    def function(self, expr: Basic) -> str:
        name, args = type(expr).__name__, expr.args
        match name:
            case "binomial":
                with self._at_level(1):
                    return rf"\binom{{{self.show(args[0])}}}{{{self.show(args[1])}}}"
            case "RisingFactorial":
                return f"{self._arguments(args[:1])}_{{{self.small(args[1])}}}"
            case "FallingFactorial":
                return rf"{self.atomic(args[0])}^{{\underline{{{self.small(args[1])}}}}}"
            case "hyper":
                with self._at_level(1):
                    groups = "; ".join(map(self.listed, (args[0], args[1], args[2:])))
                return f"{{}}_{{{len(args[0])}}}F_{{{len(args[1])}}}{self.bracket(groups)}"
            case "besseli" | "besselj":
                head = rf"\mathrm{{{name[-1].upper()}}}_{{{self.small(args[0])}}}"
                return head + self._arguments(args[1:])
            case "harmonic":
                return rf"\mathrm{{H}}_{{{','.join(map(self.small, args))}}}"
            case "LambertW":
                branch = "".join(f"_{{{self.small(x)}}}" for x in args[1:])
                return rf"\mathrm{{W}}{branch}{self._arguments(args[:1])}"
            case "ComplexRootOf":
                return self.call("CRootOf", (expr.expr, S(expr.index)))
            case "Heaviside" if args[1] == S.Half:
                return self.call(name, args[:1])
        if name in _FENCES:
            return self.show(args[0]).join(_FENCES[name])
        if isinstance(expr, Function) and name.isalnum():
            return self.call(name, args)
        return str(_Fallback(self).doprint(expr))

    def quantity(self, expr: Quantity) -> str:
        with self._at_level(1):
            subject = self.subject(expr)
        if isinstance(expr, Mean):
            return rf"\mathrm{{E}}[{subject}]"
        return (r"\mathrm{P}" if isinstance(expr, Chance) else r"\mathrm{Var}") + self.bracket(
            subject
        )

    def differential(self, variable: sympy.Symbol) -> str:
        return rf"\, \mathrm{{d}}{self.show(variable)}"

    def cases(self, expr: Piecewise) -> str:
        rows = [
            (r"\displaystyle " if _TALL.search(text := self.show(value)) else "")
            + f"{text} & "
            + (r"\text{otherwise}" if test is S.true else rf"\text{{if }} {self.show(test)}")
            for value, test in expr.args
        ]
        gap = r" \\[2ex] " if any("displaystyle" in row for row in rows) else r" \\ "
        return r"\begin{cases} " + gap.join(rows) + r" \end{cases}"

    def matrix(self, rows: list[list[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        # amsmath's pmatrix stops at ten columns.
        if rows and len(rows[0]) > 10:
            return rf"\left(\begin{{array}}{{{'c' * len(rows[0])}}} {body} \end{{array}}\right)"
        return rf"\begin{{pmatrix}} {body} \end{{pmatrix}}"


def _letters(word: str, font: str = "mathit") -> str:
    if word in GREEK:
        return "\\" + word
    return word if len(word) == 1 or word.isdigit() else rf"\{font}{{{word}}}"


def _stands_beside(factor: Expr) -> bool:
    if factor.is_Pow and not factor.exp.is_number:
        return bool(factor.base.as_numer_denom()[1] != 1)
    return isinstance(factor, (*OPEN_ENDED, Piecewise))


class _Fallback(SympyPrinter):  # type: ignore[misc]
    """SymPy's own printer for sets, limits and the like, with ours for their parts."""

    def __init__(self, ours: LatexPrinter) -> None:
        super().__init__()
        self.ours = ours

    def _print(self, expr: Any, **settings: Any) -> Any:
        if self._print_level and isinstance(expr, Expr):
            return self.ours.show(expr)
        return super()._print(expr, **settings)
