"""Tables from what users write: a matrix, a dict, or a function that gives the moves."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from sympy import Add, Expr, MatrixBase, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.chains.table import Table, added, tabled, validated
from symq.distributions.setting import Setting, plain
from symq.distributions.states import States
from symq.errors import ModelError, TooLargeError
from symq.notation.display import quoted, text
from symq.notation.inputs import Vocabulary, has_floats, is_rounding

Entries = list[tuple[int, int, Any]]


def read_table(data: Any, states: Any, assuming: Any, *, discrete: bool) -> tuple[Table, Boolean]:
    """The table of a matrix or a dict, and the condition that the user assumes."""
    labels, entries = read_cells(data, states, discrete=discrete)
    is_matrix = not isinstance(data, Mapping)
    return _finished(labels, entries, assuming, discrete=discrete, is_matrix=is_matrix)


def read_cells(data: Any, states: Any, *, discrete: bool) -> tuple[list[Hashable], Entries]:
    """The states, and the entries as they are written."""
    return (
        _from_dict(data, states)
        if isinstance(data, Mapping)
        else _from_matrix(data, states, discrete)
    )


def explored(
    start: Any, moves: Callable[[Any], Any], assuming: Any, max_states: int, *, discrete: bool
) -> tuple[Table, Boolean]:
    """The table of the states that can be reached from `start`, in the order of discovery."""
    if not callable(moves):
        raise ModelError("moves must be a function from a state to {next state: rate}.")
    labels = [plain(start)]
    places, entries = {labels[0]: 0}, []
    for i, state in enumerate(labels):
        found = _pairs(moves(state), state)
        for target, rate in found or ([(state, 1)] if discrete else []):
            if (j := places.setdefault(plain(target), len(labels))) == len(labels):
                labels.append(plain(target))
            entries.append((i, j, rate))
        if len(labels) > max_states:
            raise TooLargeError(
                f"More than {max_states:,} states can be reached, which is the limit. Raise "
                "max_states, or write an infinite chain with from_rules."
            )
    return _finished(labels, entries, assuming, discrete=discrete, is_matrix=False)


def _pairs(found: Any, state: Hashable) -> list[tuple[Any, Any]]:
    pairs = (
        list(found.items() if isinstance(found, Mapping) else found) if _is_list(found) else None
    )
    if pairs is None or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise ModelError(f"moves({state!r}) must give a dict {{next state: rate}}, not {found!r}.")
    return [(target, rate) for target, rate in pairs if rate != 0 and rate != "0"]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _labels(states: Any) -> list[Hashable]:
    if not _is_list(states) or isinstance(states, set | frozenset):
        raise ModelError(f"states must be a list of labels in their order, not {states!r}.")
    labels = [plain(state) for state in states]
    seen: set[Hashable] = set()
    for state in labels:
        if state in seen:
            raise ModelError(f"The state {quoted(state)} is listed twice.")
        seen.add(state)
    return labels


def _from_dict(data: Mapping[Any, Any], states: Any) -> tuple[list[Hashable], Entries]:
    pairs = []
    for key, value in data.items():
        if isinstance(value, Mapping):
            pairs += [(plain(key), plain(target), rate) for target, rate in value.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            pairs.append((plain(key[0]), plain(key[1]), value))
        else:
            raise ModelError(f"A key of the dict must be a pair (source, target), not {key!r}.")
    met = [plain(key) for key, value in data.items() if isinstance(value, Mapping)]
    met += [state for pair in pairs for state in pair[:2]]
    labels = list(dict.fromkeys(met)) if states is None else _labels(states)
    place = States(tuple(labels), Setting()).place
    return labels, [(place(source), place(target), rate) for source, target, rate in pairs]


def _from_matrix(data: Any, states: Any, discrete: bool) -> tuple[list[Hashable], Entries]:
    noun = "transition matrix" if discrete else "generator"
    if isinstance(data, str):
        data = Vocabulary().read(data, f"The {noun}")
    if hasattr(data, "toarray"):
        data = data.toarray()
    if hasattr(data, "to_numpy"):
        states, data = list(data.index) if states is None else states, data.to_numpy()
    if isinstance(data, MatrixBase):
        data = data.tolist()
    if getattr(data, "ndim", None) == 2:  # entry by entry, so that a float32 stays one
        data = [[data[i, j] for j in range(data.shape[1])] for i in range(data.shape[0])]
    if not isinstance(data, list | tuple) or not all(map(_is_list, data)):
        raise ModelError(
            f"Give the {noun} as a list of rows, a SymPy or NumPy matrix, or a dict "
            "{(source, target): value}."
        )
    rows = [list(row) for row in data]
    labels: list[Hashable] = list(range(len(rows))) if states is None else _labels(states)
    if len(labels) != len(rows):
        raise ModelError(f"The {noun} has {len(rows)} rows, but {len(labels)} states are listed.")
    for state, row in zip(labels, rows, strict=True):
        if len(row) != len(rows):
            raise ModelError(
                f"The {noun} is not square: it has {len(rows)} rows, but row {quoted(state)} has "
                f"{len(row)} entries."
            )
    cells = ((i, j, x) for i, row in enumerate(rows) for j, x in enumerate(row))
    return labels, [(i, j, x) for i, j, x in cells if not (type(x) is int and x == 0)]


def _finished(
    labels: Sequence[Hashable], entries: Entries, assuming: Any, *, discrete: bool, is_matrix: bool
) -> tuple[Table, Boolean]:
    if not labels:
        raise ModelError("A chain needs at least one state.")
    vocabulary = Vocabulary().learn(
        [*dict.fromkeys(x for *_, x in entries if _is_key(x)), assuming]
    )
    rows: list[dict[int, Expr]] = [{} for _ in labels]
    read: dict[Any, Expr] = {}
    for i, j, value in entries:
        key = (type(value), value) if _is_key(value) else None
        if key not in read:
            what = f"The entry from {quoted(labels[i])} to {quoted(labels[j])}"
            read[key] = vocabulary.expression(value, what)
        rows[i][j] = rows[i][j] + read[key] if j in rows[i] else read[key]
    assumed = vocabulary.condition(assuming, "assuming")
    states = States(tuple(labels), setting_of(vocabulary, (), Facts(), assumed))
    rounded = {i for i, _, value in entries if has_floats(value)}
    # In a dict, a positive rate from a state to itself is a loop, and not the diagonal.
    negative = {i for i, row in enumerate(rows) if row.get(i, S.Zero).could_extract_minus_sign()}
    summing = range(len(rows)) if discrete or is_matrix else sorted(negative)
    for i in summing:
        _check_sum(i, rows, states, discrete=discrete, rounded=i in rounded)
    diagonal = set() if discrete else set(summing)
    cells = ((i, j, x) for i, row in enumerate(rows) for j, x in row.items())
    moves = ((i, j, x) for i, j, x in cells if i != j or i not in diagonal)
    return validated(tabled(states, moves, discrete=discrete)), assumed


def _is_key(value: Any) -> bool:
    return isinstance(value, Hashable)


def setting_of(
    vocabulary: Vocabulary, variables: tuple[Symbol, ...], facts: Facts, assumed: Boolean
) -> Setting:
    """The setting of a model whose symbols have all been read."""
    facts = facts.given(assumed)
    if assumed is S.false or facts.impossible():
        raise ModelError(f"No values of the parameters satisfy assuming={text(assumed)}.")
    parameters = tuple(x for x in vocabulary.meanings.values() if x not in variables)
    return Setting(parameters, variables, facts)


def _check_sum(
    i: int, rows: list[dict[int, Expr]], states: States, *, discrete: bool, rounded: bool
) -> None:
    """Refuse a row with a wrong sum; in one that is off by rounding, recompute an entry."""
    row, facts, wanted = rows[i], states.setting.facts, int(discrete)
    if is_zero(excess := Add(*row.values()) - wanted, facts):
        return

    def is_slight(gap: Expr) -> bool:
        return rounded and is_rounding(gap, [*row.values(), S(wanted)])

    if is_slight(excess):
        largest = max(row, key=lambda j: row[j] if row[j].is_number else 0) if discrete else i
        row[largest] = row.get(largest, S.Zero) - excess
        return
    noun, total = "transition matrix" if discrete else "generator", added(row.values(), facts)
    sums = (Add(*(other.get(j, S.Zero) for other in rows)) - wanted for j in range(len(rows)))
    hint = ""
    if all(is_zero(gap, facts) or is_slight(gap) for gap in sums):
        hint = f" Its columns sum to {wanted}: pass the transpose?"
    elif not discrete and all(is_zero(Add(*other.values()) - 1, facts) for other in rows):
        hint = " Its rows sum to 1: is it the matrix of a DTMC?"
    elif discrete and not row:
        hint = " An absorbing state moves to itself with probability 1."
    elif not facts.sign(excess):
        hint = f" If that is meant to be {wanted}, say assuming=Eq({total}, {wanted})."
    shown = f"{float(total):.12g}" if rounded and total.is_number else text(total)
    raise ModelError(
        f"Row {quoted(states.labels[i])} of the {noun} sums to {shown}, not {wanted}.{hint}"
    )
