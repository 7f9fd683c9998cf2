"""The usual measures of a model, side by side."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sympy import CRootOf, Expr, LambertW, S
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import product, size
from symq.derivation.work import Derived, Work
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import PI
from symq.queues.spec import Spec

_LONGEST = 36


class Row(NamedTuple):
    """A measure. Where its value is long, the table shows it `through` other measures."""

    name: str
    symbol: Expr
    value: Expr
    through: Expr | None = None


class Summary(Derived, Mapping[str, Expr]):
    """A read-only dict from the name of a measure to its value, which displays as a table."""

    def __init__(self, title: Sentence, rows: Sequence[Row], condition: Boolean) -> None:
        self._title, self._rows, self.condition = title, {row.name: row for row in rows}, condition

    def __getitem__(self, name: str) -> Expr:
        return self._rows[name].value

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _lines(self) -> Sequence[Sentence]:
        work = self._work or Work()
        names = {alias.expr: alias.name for alias in work.aliases()}
        lines = []
        for name, symbol, value, through in self._rows.values():
            short = value.xreplace(names)
            general = short.args[-1][0] if short.is_Piecewise else short
            shown = (
                through
                if through is not None
                and size(general) > (_LONGEST if short == value else _LONGEST // 3)
                else value
            )
            if value.is_number and value.has(CRootOf, LambertW) and size(value) > _LONGEST // 3:
                lines.append(Sentence(f"{name}:" + "  {} ≈ {}", symbol, value.evalf(6)))
            elif short == symbol or (short.is_Piecewise and {x for x, _ in short.args} == {symbol}):
                lines.append(Sentence(f"{name}:" + "  {}", value))
            else:
                lines.append(Sentence(f"{name}:" + "  {} = {}", symbol, shown))
        return [self._title, *work.presented(lines, self.condition)]


def summary_of(work: Work, queue: Any, spec: Spec, title: Sentence) -> Summary:
    name, use = spec.setting.unused, work.use
    condition = use(queue.stability_condition)
    lost, rate, number, waiting = name("B"), name("lambda_e"), name("L"), name("L_q")
    rows = []

    def add(
        words: str, symbol: Expr, compute: Callable[[], Expr], through: Expr | None = None
    ) -> None:
        with suppress(NoClosedFormError):
            rows.append(Row(words, symbol, compute(), through))

    def mean(method: Any, *job: Any) -> Callable[[], Expr]:
        return lambda: use(use(method, *job).mean)

    plain = spec.population is S.Infinity and spec.batch is None
    busy = None if spec.has_classes else rate / spec.service
    add("probability of an empty system", PI[0], lambda: use(use(queue.system_size).pmf, 0))
    add("blocking probability", lost, lambda: use(queue.blocking_probability))
    add("delay probability", name("C"), lambda: use(queue.delay_probability))
    add(
        "throughput",
        rate,
        lambda: use(queue.throughput),
        product([spec.arrival, 1 - lost]) if plain else None,
    )
    add("utilization", name("U"), lambda: use(queue.utilization), busy and busy / spec.servers)
    add("mean queue size", waiting, mean(queue.queue_size))
    add("mean system size", number, mean(queue.system_size), busy and waiting + busy)
    if queue.throughput() != 0:
        add("mean waiting time", name("W_q"), mean(queue.waiting_time), waiting / rate)
        add("mean sojourn time", name("W"), mean(queue.sojourn_time), number / rate)
    for k, job in enumerate(spec.arrivals if spec.has_classes else (), 1):
        add(f"mean waiting time of class {k}", name(f"W_{k}"), mean(queue.waiting_time, job))
    return Summary(title, rows, condition)
