"""`plot`: a law, a measure against a parameter, or a chain against time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from sympy import CRootOf, Expr, Symbol

from symq.chains.chain import Chain
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError, SymqError
from symq.notation.display import latex, text
from symq.notation.inputs import Vocabulary, exact
from symq.notation.quantities import label
from symq.notation.values import evaluate

_POINTS, _MOST_BARS, _MOST_CURVES = 120, 400, 10
_TAIL = 0.002
_STYLES = ("-", "--", "-.", ":")


def plot(
    subject: Any,
    kind: str | None = None,
    *,
    over: Any = None,
    start: Any = None,
    until: Any = None,
    ax: Any = None,
) -> Any:
    """Matplotlib axes with a plot. All other parameters must be numbers.

    Parameters
    ----------
    subject : a distribution; a formula, or a dict of those by name; or a chain.
    kind : for a distribution, "pmf", "pdf", "cdf" or "sf".
    over : for a formula, ``(parameter, low, high)``.
    start : for a chain, where it starts. Its probabilities are drawn against time.
    until : where the horizontal axis ends.
    ax : axes to draw on.

    >>> from symq import Poisson
    >>> round(float(plot(Poisson(2)).patches[0].get_height()), 4)
    0.1353
    """
    end = None if until is None else evaluate(until)
    if end is not None and not 0 < end < float("inf"):
        raise ModelError(f"until is a positive number, not {until!r}.")
    drawing: Callable[[Any], None]
    if isinstance(subject, Distribution):
        drawing = _of_law(subject, kind, end)
    elif isinstance(subject, Chain):
        drawing = _in_time(subject, start, end)
    else:
        drawing = _against(subject, over)
    # Nothing is opened before the numbers are there, so a failure leaves no empty figure.
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.6, 3.4), layout="constrained")[1]
    drawing(ax)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any) -> str:
    """A label that Matplotlib does not take for a formula, nor leave out of a legend."""
    shown = text(label(name)).replace("$", r"\$")
    return "\u200b" + shown if shown.startswith("_") else shown


def _need_numbers(parameters: Sequence[Any], owner: str) -> None:
    if parameters:
        names = ", ".join(sorted(map(str, parameters)))
        raise ModelError(f"A plot needs numbers. Give {names} values with {owner}.subs(...).")


def _of_law(law: Distribution, kind: str | None, end: float | None) -> Callable[[Any], None]:
    _need_numbers(law._setting.parameters, "the distribution")
    states = None
    with suppress(ModelError):  # if they cannot be listed
        states = getattr(law, "states", None)
    discrete = law._is_count() or states is not None
    kind = kind or ("pmf" if discrete else "pdf" if _has_density(law) else "cdf")
    if kind not in ("pmf" if discrete else "pdf", "cdf", "sf"):
        raise ModelError(
            f'For this law, kind is "{"pmf" if discrete else "pdf"}", "cdf" or "sf"; not {kind!r}.'
        )
    name, method = latex(law._subject), getattr(law, kind)
    sign = {"pmf": "=", "cdf": r"\leq", "sf": ">"}.get(kind)
    x = "n" if discrete else "t"
    labels = {
        "xlabel": f"${x}$",
        "ylabel": rf"$\mathrm{{P}}({name} {sign} {x})$" if sign else "density",
    }
    if discrete:
        xs = list(states) if states is not None and end is None else _counts(law, end)
        if len(xs) > _MOST_BARS:
            raise ModelError(
                f"A plot has up to {_MOST_BARS} bars, the limit. Say where it ends with until=."
            )
        ys = [evaluate(method(x)) for x in xs]
        return lambda ax: _bars(ax, xs, ys, labels, steps=kind != "pmf")
    atoms = _atoms(law)
    last = end or _reach(law)
    ts = sorted(
        {
            *(last * k / _POINTS for k in range(1, _POINTS + 1)),
            last / 1e6,
            *(a * s for a in atoms for s in (1 - 1e-9, 1) if 0 < a <= last),
        }
    )
    values = _sampled(method, ts)

    def draw(ax: Any) -> None:
        ax.plot(ts, values)
        ax.set(xlim=(0, last), ylim=(0, None), **labels)
        if kind == "pdf" and atoms:
            listed = (rf"$\mathrm{{P}}({name} = {a:g}) = {p:.3g}$" for a, p in atoms.items())
            ax.set_title("and " + ", ".join(listed), fontsize="medium")

    return draw


def _atoms(law: Distribution) -> dict[float, float]:
    with suppress(SymqError):
        return {
            evaluate(x): evaluate(p) for x, p in law._atoms(law._setting.facts).items() if p != 0
        }
    return {}


def _has_density(law: Distribution) -> bool:
    return sum(_atoms(law).values()) < 1 - 1e-12


def _counts(law: Distribution, end: float | None) -> list[int]:
    if end is not None:
        return list(range(min(int(end), _MOST_BARS) + 1))
    left, count = evaluate(law.mass()), 0
    while (left > _TAIL or count < 4) and count <= _MOST_BARS:
        left, count = left - evaluate(law.pmf(count)), count + 1
    return list(range(count))


def _reach(law: Distribution) -> float:
    """Where little of the law is left."""
    mean = evaluate(law.given_finite().mean())
    if not 0 < mean < float("inf"):
        raise ModelError(
            "This law has no positive, finite mean. Say where the plot ends with until=."
        )
    with suppress(NoClosedFormError):
        if (spread := evaluate(law.given_finite().variance()) ** 0.5) < float("inf"):
            return float(f"{max(mean + 4 * spread, 1.5 * mean):.2g}")
    return float(f"{6 * mean:.2g}")


def _sampled(method: Callable[[Any], Expr], ts: Sequence[float]) -> list[float]:
    """One formula serves for all times, if there is one."""
    t = Symbol("time", positive=True)
    with suppress(NoClosedFormError):
        formula = method(t)
        # SymPy would refine each root anew at each point.
        formula = formula.xreplace({x: x.evalf(15) for x in formula.atoms(CRootOf)})
        return [evaluate(formula, {t: x}) for x in ts]
    return [evaluate(method(exact(x))) for x in ts]


def _bars(
    ax: Any, xs: Sequence[Any], ys: Sequence[float], labels: dict[str, str], *, steps: bool
) -> None:
    from matplotlib.ticker import MaxNLocator

    numbers = all(isinstance(x, int) or getattr(x, "is_number", False) for x in xs)
    places = [float(x) for x in xs] if numbers else list(range(len(xs)))
    if steps:
        ax.step([*places, places[-1] + 1], [*ys, ys[-1]], where="post")
    else:
        gaps = [abs(b - a) for a, b in zip(sorted(places), sorted(places)[1:], strict=False)]
        ax.bar(places, ys, width=0.7 * min(gaps, default=1))
    ax.set(ylim=(0, None), **(labels if numbers else {"xlabel": "state", "ylabel": "probability"}))
    if not numbers:
        ax.set_xticks(places, map(literal, xs), rotation=90 * (len(xs) > 8))
    elif all(x == int(x) for x in places):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _curves(
    xs: Sequence[float],
    curves: Mapping[Any, Sequence[float]],
    labels: dict[str, str],
    *,
    dots: bool,
) -> Callable[[Any], None]:
    def draw(ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        for i, (name, ys) in enumerate(curves.items()):
            shown = None if name is None else literal(name)
            ax.plot(
                xs,
                ys,
                _STYLES[i % len(_STYLES)],
                marker="o" if dots else "",
                markersize=3,
                label=shown,
            )
        ax.set(**labels)
        if dots:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if None not in curves:
            ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

    return draw


def _against(subject: Any, over: Any) -> Callable[[Any], None]:
    if not (isinstance(over, tuple | list) and len(over) == 3):
        raise ModelError(
            "Plot a distribution, a chain, or a formula with over=(parameter, low, high)."
        )
    named = subject if isinstance(subject, Mapping) else {None: subject}
    words = Vocabulary().learn(named)
    formulas = {name: words.expression(x, "The formula") for name, x in named.items()}
    x, low, high = words.adopted(over[0], "The parameter"), *map(evaluate, over[1:])
    if not isinstance(x, Symbol) or not -float("inf") < low < high < float("inf"):
        raise ModelError("over is (parameter, low, high), with low below high.")
    _need_numbers(list({y for f in formulas.values() for y in f.free_symbols} - {x}), "symq")
    xs = [low + (high - low) * k / _POINTS for k in range(_POINTS + 1)]
    if x.is_integer:
        xs = sorted({round(value) for value in xs})

    def at(formula: Expr, value: float) -> float:
        with suppress(SymqError, TypeError):
            return float(evaluate(formula, {x: value}))
        return float("nan")

    curves = {name: [at(f, value) for value in xs] for name, f in formulas.items()}
    return _curves(xs, curves, {"xlabel": f"${latex(x)}$"}, dots=bool(x.is_integer))


def _in_time(chain: Chain, start: Any, end: float | None) -> Callable[[Any], None]:
    _need_numbers(chain._model.setting.parameters, "the chain")
    if start is None:
        raise ModelError("Say where the chain starts, with start=.")
    discrete, states = chain._model.discrete, chain._model.table.states.labels
    if end is None:
        relaxation = evaluate(chain.relaxation_time()) if len(states) > 1 else 1
        end = float(f"{5 * relaxation:.2g}") if 0 < relaxation < float("inf") else 10.0
    xs = [end * (k / 60) ** 2 for k in range(61)]
    if discrete:
        xs = sorted({round(max(end, 5) * k / 60) for k in range(61)})
    laws: list[Any] = [chain.distribution_at(exact(x), start=start) for x in xs]
    rows = [evaluate(law.vector())[0] for law in laws]
    heights = sorted(range(len(states)), key=lambda i: -max(row[i] for row in rows))
    curves = {states[i]: [row[i] for row in rows] for i in sorted(heights[:_MOST_CURVES])}
    return _curves(
        xs, curves, {"xlabel": "$n$" if discrete else "$t$", "ylabel": "probability"}, dots=discrete
    )
