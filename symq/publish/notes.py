"""The whole treatment of a model, as a document."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sympy import Eq, S

from symq.chains.chain import Chain
from symq.derivation.derivation import Derivation, derive
from symq.derivation.equations import Equation, Equations
from symq.derivation.step import Step
from symq.errors import ModelError, NoClosedFormError, NotUniqueError, TooLargeError, UnstableError
from symq.networks.network import Network
from symq.notation.display import Braces, Sentence, Tableau, joined
from symq.notation.quantities import label
from symq.publish.diagrams.diagram import draw
from symq.publish.document import Document
from symq.publish.matrices import Passage, labeled_matrix, subscripted, with_named_jumps
from symq.queues.queue import Queue

_UNAVAILABLE = (NoClosedFormError, TooLargeError)


def notes(model: Any, title: str | None = None, **options: Any) -> Document:
    """Diagram, matrix, balance equations, derivation and measures of a queue, chain or network.

    The `options` are those of `Document`.

    >>> from symq import Queue
    >>> notes(Queue("M/M/1")).title
    'The M/M/1 queue'
    """
    if isinstance(model, Queue):
        name, items = f"The {model._spec.name()} queue", _of_queue(model)
    elif isinstance(model, Chain):
        name, items = "A Markov chain", _of_chain(model)
    elif isinstance(model, Network):
        name, items = "A network of queues", _of_network(model)
    else:
        raise ModelError(
            f"There are notes on queues, chains and networks, not on a {type(model).__name__}."
        )
    return Document(list(items), title or name, **options)


def _words(template: str, *parts: Any) -> Passage:
    return Passage([Sentence(template, *parts)])


def _pictured(model: Any) -> Iterator[Any]:
    with suppress(*_UNAVAILABLE, ModelError):  # a network given by its visits has no picture
        yield draw(model)


def _structure(chain: Chain, remarks: Iterable[Any] = ()) -> Iterator[Any]:
    yield from _pictured(chain)
    model, legend = with_named_jumps(chain._model)
    yield f"The {'transition matrix' if model.discrete else 'generator'} is"
    yield from (labeled_matrix(chain), *remarks)
    with suppress(*_UNAVAILABLE):
        equations = chain._of(model).balance_equations()
        named = (
            Equation(
                Eq(*(subscripted(side, legend) for side in x.equation.args), evaluate=False),
                x.where,
            )
            for x in equations
        )
        yield "# Balance equations"
        yield (
            "In the steady state, one more step leaves the law as it is:"
            if model.discrete
            else "In the steady state, the flow out of each state equals the flow into it:"
        )
        yield Equations(named, equations.unknowns, chain.stationary_distribution)


def _of_queue(queue: Queue) -> Iterator[Any]:
    yield from ("# The model", _words("Consider the queue {}.", queue._lines()[0]))
    moments = {
        "time": "",
        "departure": " just after a departure",
        "arrival": " just before an arrival",
    }
    for at, when in moments.items():
        with suppress(*_UNAVAILABLE, ModelError):
            chain = queue.chain(at)
            yield f"The number of customers in the system{when} is a Markov chain."
            yield from _structure(chain)
            break
    shown: list[Step] = []

    def section(heading: str, working: Callable[[], Derivation]) -> Iterator[Any]:
        with suppress(*_UNAVAILABLE):
            found = working()
            known = {(x.equations, x.text) for x in shown}
            if steps := tuple(x for x in found.steps if (x.equations, x.text) not in known):
                shown.extend(steps)
                yield from (heading, replace(found, steps=steps))

    yield from section("# The number in the system", lambda: derive(queue.system_size))
    if not queue._spec.has_classes:
        yield from section(
            "# The waiting time",
            lambda: (
                derive(queue.waiting_time().mean) if _can_wait(queue) else derive(queue.system_size)
            ),
        )
    lines = queue.summary()._lines()[1:]
    yield from (
        "# Measures",
        Passage([x for x in lines if not (":  " in x.template and x.parts[-1] == 0)]),
    )


def _can_wait(queue: Queue) -> bool:
    return bool(
        queue._spec.servers != queue._spec.capacity and queue._spec.servers is not S.Infinity
    )


def _of_chain(chain: Chain) -> Iterator[Any]:
    yield "# The model"
    first = chain._lines()[0].continued()
    yield chain if chain._model.rules else _words("Consider {}.", first)
    yield from _structure(chain, _classes(chain) if chain._model.is_listable else ())
    yield "# The stationary distribution"
    try:
        working = derive(chain.stationary_distribution)
    except (*_UNAVAILABLE, NotUniqueError, UnstableError) as error:
        yield str(error)
    else:
        with suppress(*_UNAVAILABLE):
            shown = {x.equation for x in chain.balance_equations()}
            steps = (x for x in working.steps if not (x.equations and set(x.equations) <= shown))
            working = replace(working, steps=tuple(steps))
        yield working
        yield from _measures(chain, working.result)


def _measures(chain: Chain, law: Any) -> Iterator[Any]:
    with suppress(*_UNAVAILABLE, ModelError):
        if not chain._model.is_listable:
            yield from ("# Measures", _words("The mean is {}.", law.mean()))
            return
        table = chain._model.table
        columns: dict[str, Sequence[Any]] = {"state": [label(x) for x in chain.states]}
        outflows = [table.outflow(i) for i in range(len(chain.states))]
        stays = [S.Infinity if x == 0 else 1 / x for x in outflows]
        shares = [law[x] for x in chain.states]
        if all(x.is_number for x in shares):
            paces = [1] * len(shares) if table.discrete else outflows
            visits = [share * pace for share, pace in zip(shares, paces, strict=True)]
            caption = "In the steady state:"
            columns |= {"probability": shares, "in digits": [x.evalf(4) for x in shares]}
            columns["mean stay"] = stays
            columns["mean return time"] = [S.Infinity if x == 0 else 1 / x for x in visits]
        else:
            caption = "Each visit lasts, on average:"
            columns["mean stay"] = stays
        rows = tuple(zip(*columns.values(), strict=True))
        yield from ("# Measures", Tableau(Sentence(caption), tuple(map(label, columns)), rows))


def _classes(chain: Chain) -> Iterator[Any]:
    with suppress(*_UNAVAILABLE):
        closed, transient = chain.recurrent_classes(), chain.transient_states()
        if chain.is_irreducible():
            period = chain.period() if chain._model.discrete else 1
            yield _words(
                "All states communicate" + (f", with period {period}." if period != 1 else ".")
            )
            yield chain.reversibility()
        else:
            sets = (Sentence("{}", Braces(joined(x, most=12))) for x in closed)
            yield _words("The closed classes are {}.", joined(sets, " and "))
            yield from (
                [_words("The transient states are {}.", joined(transient, most=20))]
                if transient
                else ()
            )


def _of_network(network: Network) -> Iterator[Any]:
    yield from ("# The model", Passage(network._lines()[:1]), *_pictured(network))
    with suppress(*_UNAVAILABLE):
        yield from ("# The stationary distribution", derive(network.stationary_distribution))
    yield from ("# Measures", network.summary())
