"""Putting values into a plain result, by name."""

from collections.abc import Mapping
from typing import Any

from sympy import Basic, Expr, ImmutableMatrix, MatrixBase, S

from symq.algebra.assembly import is_long, rational_value
from symq.algebra.identity import holds_at
from symq.algebra.numeric import numeric
from symq.algebra.substitution import UNDEFINED, substituted
from symq.errors import ModelError
from symq.notation.display import text
from symq.notation.inputs import Vocabulary

_FLOAT_DIGITS = 15


def subs(expr: Any, mapping: Mapping[Any, Any]) -> Any:
    """Substitute by name, and take the limit at a removable singularity.

    >>> subs("(1 - rho)/(1 - rho^(K + 1))", {"rho": 1})
    1/(K + 1)
    """
    if isinstance(expr, MatrixBase):
        return expr.applyfunc(lambda entry: subs(entry, mapping))
    if isinstance(expr, list | tuple):
        return type(expr)(subs(item, mapping) for item in expr)
    if hasattr(expr, "subs") and not isinstance(expr, Basic):
        return expr.subs(mapping)
    if isinstance(expr, Expr) and is_long(expr):
        number = rational_value(expr, lambda x: Vocabulary([x]).values(mapping).get(x))
        if number is not None:
            return number
    vocabulary = Vocabulary()
    formula = vocabulary.read(expr, "The expression")
    result = substituted(formula, vocabulary.values(mapping))
    if result.has(*UNDEFINED):
        raise ModelError(
            f"{text(formula)} has no finite value or limit that could be found at "
            f"{dict(mapping)}. The subs of its model or distribution derives it anew."
        )
    return result


def evaluate(expr: Any, mapping: Mapping[Any, Any] | None = None, digits: int = 15) -> Any:
    """The value of `expr` as a float, or past 15 `digits` as a SymPy ``Float``.

    A matrix gives a NumPy array. So do arrays in `mapping`, which are broadcast together.

    >>> evaluate("rho/(1 - rho)", {"rho": 0.75})
    3.0
    >>> evaluate("rho/(1 - rho)", {"rho": [0.5, 0.75]})
    array([1., 3.])
    """
    if not isinstance(digits, int) or not 1 <= digits <= 10_000:
        raise ModelError(f"digits must be a whole number from 1 to 10,000, not {digits!r}.")
    mapping = {} if mapping is None else mapping
    if isinstance(mapping, Mapping) and any(map(_is_array, mapping.values())):
        return _over_arrays(expr, mapping, digits)
    result = subs(expr.tolist() if _is_array(expr) and hasattr(expr, "ndim") else expr, mapping)
    return _numbers(result, digits)


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _over_arrays(expr: Any, mapping: Mapping[Any, Any], digits: int) -> Any:
    import numpy

    try:
        points = numpy.broadcast(*(numpy.asarray(v, dtype=object) for v in mapping.values()))
    except ValueError:
        raise ModelError("The arrays of values have shapes that do not fit together.") from None
    values = numpy.array(
        [evaluate(expr, dict(zip(mapping, p, strict=True)), digits) for p in points]
    )
    return values.reshape(points.shape + values.shape[1:])


def _numbers(result: Any, digits: int) -> Any:
    if isinstance(result, MatrixBase | list | tuple):
        import numpy

        rows = ImmutableMatrix(result).tolist() if isinstance(result, MatrixBase) else result
        return numpy.array([_numbers(row, digits) for row in rows])
    if not isinstance(result, Basic):
        raise ModelError("evaluate takes a formula. Ask the model for one first, such as mean().")
    if missing := sorted(Vocabulary().learn(result).meanings):
        raise ModelError(f"No value is given for {', '.join(missing)}.")
    if not isinstance(result, Expr):
        return holds_at(result, {})
    real, imaginary = numeric(result, max(digits, _FLOAT_DIGITS) + 3).as_real_imag()
    if abs(imaginary) <= abs(real) * S(10) ** -digits:
        imaginary = S.Zero
    if digits > _FLOAT_DIGITS:
        return (real + S.ImaginaryUnit * imaginary).evalf(digits)
    return complex(real, imaginary) if imaginary else float(real)
