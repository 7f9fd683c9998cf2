"""One-line Unicode for terminals, which `parse` reads back."""

from typing import Any, ClassVar

from sympy import And, Basic, Expr, Function, Integral, Not, Or, Piecewise, Product, S, Sum, Symbol

from symq.notation.names import GREEK, SUBSCRIPTS, SUPERSCRIPTS, split_name
from symq.notation.order import Fraction
from symq.notation.printer import OPEN_ENDED, Printer, splits_in_two
from symq.notation.quantities import Chance, Mean, Quantity

_LOWERED = {plain: small for small, plain in SUBSCRIPTS.items() if plain.isdigit()}
_RAISED = {plain: small for small, plain in SUPERSCRIPTS.items() if plain.isdigit()}
_NAMES = {"RisingFactorial": "rf", "FallingFactorial": "ff", "gamma": "Gamma", "log": "ln"}


class TextPrinter(Printer):
    signs: ClassVar[dict[Any, str]] = {
        S.Infinity: "∞",
        S.NegativeInfinity: "-∞",
        S.Pi: "π",
        S.Exp1: "e",
        And: " and ",
        Or: " or ",
        Not: "not ",
        "*": "*",
        Sum: "Σ",
        Product: "Π",
        Integral: "∫",
        "==": "=",
        "!=": "≠",
        "<": "<",
        "<=": "≤",
        ">": ">",
        ">=": "≥",
    }

    def small(self, expr: Basic) -> str:
        text = self.plainly(expr)
        return text.replace(" + ", "+").replace(" - ", "-") if isinstance(expr, Expr) else text

    def name(self, name: str, *, vector: bool = False) -> str:
        if (parts := split_name(name)) is None:
            return self.words(name)
        stem, subscripts = GREEK.get(parts[0], parts[0]), parts[1]
        if len(subscripts) == 1 and subscripts[0].isascii() and subscripts[0].isdigit():
            return stem + "".join(_LOWERED[digit] for digit in subscripts[0])
        lowered = ",".join(GREEK.get(x, x) for x in subscripts)
        return self.subscripted(stem, lowered) if subscripts else stem

    def words(self, text: str) -> str:
        return "".join(x if x.isprintable() else " " for x in text)

    def decimal(self, digits: str) -> str:
        return digits or "0"

    def bracket(self, text: str) -> str:
        return f"({text})"

    def juxtaposed(self, texts: list[str]) -> str:
        result = texts[0]
        for text in texts[1:]:
            tight = result.isdigit() and (text[0] in GREEK.values() or text[0] == "(")
            result += (
                "·" if text[0].isdigit() else "" if tight and text[0] not in "ΣΠ" else " "
            ) + text
        return result

    def fraction(self, fraction: Fraction) -> str:
        _, above, below = fraction
        if not below:
            return self.factors(above)
        if splits_in_two(fraction):
            total = [x for x in below if x.has(*OPEN_ENDED)]
            weight = Fraction(False, above, [x for x in below if x not in total])
            return f"({self.fraction(weight)})/{self.factors(total, closed=True)}"
        if above and isinstance(above[-1], OPEN_ENDED):
            if any(x.has(*OPEN_ENDED) for x in below):
                return f"({self.factors(above)})/({self.factors(below)})"
            return f"({self.fraction(Fraction(False, above[:-1], below))}) {self.show(above[-1])}"
        bottom = self.factors(below, closed=len(below) == 1)
        return f"{self.factors(above)}/{self.bracket(bottom) if len(below) > 1 else bottom}"

    def power(self, base: Expr, exponent: Expr) -> str:
        if exponent == S.Half:
            return "√" + self.atomic(base)
        if exponent.is_Integer and exponent > 0:
            return self.atomic(base) + "".join(_RAISED[digit] for digit in str(exponent))
        return f"{self.atomic(base)}^{self._raised(exponent)}"

    def _raised(self, exponent: Expr) -> str:
        return self.show(exponent) if exponent.is_Symbol else self.bracket(self.small(exponent))

    def exponential(self, exponent: Expr) -> str:
        return f"e^{self._raised(exponent)}"

    def subscripted(self, name: str, subscript: str) -> str:
        return f"{name}_{subscript}" if len(subscript) == 1 else f"{name}_{{{subscript}}}"

    def applied(self, name: str, arguments: Any) -> str:
        return f"{name}({self.listed(arguments)})"

    def call(self, name: str, arguments: Any) -> str:
        return self.applied(name, arguments)

    def function(self, expr: Basic) -> str:
        name = type(expr).__name__
        if name == "Abs":
            return f"|{self.show(expr.args[0])}|"
        if name == "hyper":
            above, below, point = expr.args
            title = "".join(_LOWERED.get(x, x) for x in f"{len(above)}F{len(below)}")
            return f"{title}({self.listed(above)}; {self.listed(below)}; {self.show(point)})"
        if name == "ComplexRootOf":
            return self.call("CRootOf", (expr.expr, S(expr.index)))
        return (
            self.call(_NAMES.get(name, name), expr.args)
            if isinstance(expr, Function)
            else str(expr)
        )

    def quantity(self, expr: Quantity) -> str:
        subject = self.subject(expr)
        if isinstance(expr, Mean):
            return f"E[{subject}]"
        return f"{'P' if isinstance(expr, Chance) else 'Var'}({subject})"

    def differential(self, variable: Symbol) -> str:
        return "d" + self.show(variable)

    def cases(self, expr: Piecewise) -> str:
        rows = (
            self.show(value) + (" otherwise" if test is S.true else f" if {self.show(test)}")
            for value, test in expr.args
        )
        return "{" + "; ".join(rows) + "}"

    def matrix(self, rows: list[list[str]]) -> str:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in rows)
