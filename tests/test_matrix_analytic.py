"""Matrix-analytic methods against truncated chains, simulation and the scalar solvers."""

import pickle
from functools import cache

import numpy as np
import oracle
import pytest
from pytest import approx
from scipy import linalg, stats
from support import assert_same, compiled
from sympy import Eq, Float, Matrix, Rational, S, sqrt, symbols

from symq import (
    BMAP,
    CTMC,
    IPP,
    MAP,
    MMPP,
    QBD,
    Coxian,
    Deterministic,
    Discrete,
    DiscretePhaseType,
    Document,
    Erlang,
    Exponential,
    Gamma,
    General,
    Geometric,
    Hyperexponential,
    Hypoexponential,
    ModelError,
    NegativeBinomial,
    NoClosedFormError,
    NotUniqueError,
    PhaseType,
    PoissonProcess,
    Queue,
    RenewalProcess,
    SpatialProcess,
    TooLargeError,
    Transitions,
    Uniform,
    UnstableError,
    derive,
    draw,
    evaluate,
    maximum,
    minimum,
    mixture,
    random_sum,
    residual_life,
)
from symq.abc import k, lam, mu, n, p, s, t, z

a, b = symbols("a b", positive=True)
BURSTY = MAP([[-2, 1], [2, -6]], [[1, 0], [0, 4]])
BATCHES = BMAP([[[-2, 0.5], [0.25, -0.75]], [[1, 0], [0.25, 0.25]], [[0, 0.5], [0, 0]]])
PARTLY = PhaseType([0.5, 0.25], [[-2, 1], [1, -4]])


def array(matrix):
    return np.array(evaluate(matrix), float)


@pytest.mark.parametrize(
    "law",
    [
        Erlang(3, lam),
        Hypoexponential([1, mu]),
        Hyperexponential([p, 1 - p], [lam, 2]),
        PARTLY + Erlang(2, 1),
        minimum(PARTLY, Erlang(2, 3), 1),
        maximum(PARTLY, PARTLY),
        mixture([0.5, 0.25, 0.25], [PARTLY, Deterministic(0), 3]),
        random_sum(Geometric(0.3, 0), PARTLY),
        random_sum(Discrete({1: 0.5, 3: 0.5}), Erlang(2, 1)),
        residual_life(Erlang(3, 2)),
        BURSTY.gap(),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_phase_form_has_the_same_law(law):
    point = {"lam": 1.5, "mu": 0.7, "p": 0.2, "s": 0.9}
    form = PhaseType.of(law)
    assert_same(form.lst(s), law.lst(s), point)
    assert_same(form.reduced().moment(2), law.moment(2), point)


@pytest.mark.parametrize(
    "law",
    [
        Geometric(p),
        Geometric(p, 0),
        Geometric(p, 3),
        NegativeBinomial(2, p),
        Geometric(p) + Discrete({0: 0.5, 2: 0.5}),
        maximum(Geometric(p, 0), Geometric(0.5)),
        minimum(Geometric(p), Discrete({1: 0.5, 3: 0.5})),
    ],
    ids=lambda law: type(law).__name__,
)
def test_a_discrete_phase_form_has_the_same_law(law):
    for count in range(5):
        assert_same(DiscretePhaseType.of(law).pmf(count), law.pmf(count), {"p": 0.3})


def test_phases_that_are_never_entered_and_approximations():
    assert (
        Matrix([[-1, 1], [0, -3]])
        == PhaseType([1, 0, 0], [[-1, 0, 1], [1, -2, 0], [0, 0, -3]]).reduced().T
    )
    close = PhaseType.approximating(Deterministic(a), [a], 5)
    assert (close.mean(), close.variance()) == (a, a**2 / 5)
    assert PhaseType.approximating(Uniform(0, 2), [1, 2], 2).alpha == Matrix([[1, 0, 1, 0]]) / 2
    with pytest.raises(NoClosedFormError, match="approximating"):
        PhaseType.of(Uniform(0, 1))


def counted(process, time, most=40):
    """The chances of each count and last phase, from the stationary phase."""
    blocks = [array(x) for x in process.matrices]
    whole = sum(np.kron(np.eye(most, k=j), x) for j, x in enumerate(blocks))
    first = array(process.phase_chain().stationary_distribution().vector())[0]
    moved = np.linalg.matrix_power(whole, time) if process._discrete else linalg.expm(whole * time)
    return (first @ moved[: len(first)]).reshape(most, -1).sum(axis=1)


@pytest.mark.parametrize(
    "process",
    [
        BURSTY,
        BATCHES,
        BATCHES + BURSTY,
        BATCHES.thinned(0.4),
        IPP(2, Erlang(2, 3), 1),
        IPP(0.5, 0.25, 0.4, discrete=True) + IPP(0.9, 0.5, 0.5, discrete=True),
    ],
    ids=range(6),
)
def test_counts_agree_with_the_matrix_exponential(process):
    chances, count, values = counted(process, 2, 60), process.count(2), np.arange(60)
    for j in (0, 1, 2, 9):
        assert evaluate(count[j]) == approx(chances[j], abs=1e-13)
    assert evaluate(count.cdf(3)) == approx(chances[:4].sum())
    assert evaluate(count.pgf(0.5)) == approx(chances @ 0.5**values)
    assert evaluate(
        process.count(n if process._discrete else t).variance(), {t: 2, n: 2}
    ) == approx(chances @ values**2 - (chances @ values) ** 2)
    assert evaluate(process.rate()) == approx(chances @ values / 2)


def test_gaps_and_their_correlation():
    generator, phase, gaps = np.random.default_rng(2), 0, [0.0]
    for time, draw_ in zip(
        generator.exponential(size=600_000), generator.random(600_000), strict=True
    ):
        gaps[-1] += time / (2, 6)[phase]
        if draw_ < (1 / 2, 4 / 6)[phase]:
            gaps.append(0.0)
        else:
            phase = 1 - phase
    assert evaluate(BURSTY.gap().variance()) == approx(np.var(gaps), rel=0.02)
    assert evaluate(BURSTY.gap_correlation()) == approx(
        np.corrcoef(gaps[1:], gaps[:-1])[0, 1], abs=0.007
    )
    assert BURSTY.gap_correlation(k).subs(k, 3) == BURSTY.gap_correlation(3)
    assert IPP(lam, a, b).gap_correlation() == 0


def test_the_departures_of_a_chain():
    chain = CTMC.birth_death(lam, mu, n, 1)
    leaving = MAP.from_transitions(chain, Transitions([(1, 0)]))
    assert_same(leaving.rate(), lam * mu / (lam + mu))
    assert_same(leaving.gap().lst(s), (Exponential(lam) + Exponential(mu)).lst(s))


def random_blocks(seed, size, first, discrete=False):
    generator = np.random.default_rng(seed)
    up, local, down = (generator.integers(0, top, (size, size)) for top in (2, 3, 5))
    local, down = local + np.roll(np.eye(size, dtype=int), 1, 1), down + 2 * np.eye(size, dtype=int)
    up[0, 0], rising, boundary = (
        1,
        generator.integers(1, 3, (first, size)),
        generator.integers(0, 3, (first, first)),
    )
    falling = np.array([generator.multinomial(x, np.ones(first) / first) for x in down.sum(axis=1)])
    local -= np.diag((up + local + down).sum(axis=1))
    boundary -= np.diag(boundary.sum(axis=1) + rising.sum(axis=1))
    blocks = {
        "up": up,
        "local": local,
        "down": down,
        "boundary": boundary,
        "boundary_up": rising,
        "boundary_down": falling,
    }
    return (
        {
            name: x / 100 + np.eye(len(x)) if name in ("local", "boundary") else x / 100
            for name, x in blocks.items()
        }
        if discrete
        else blocks
    )


def truncated(blocks, levels=120):
    first, size = blocks["boundary_up"].shape
    rates = linalg.block_diag(
        blocks["boundary"],
        sum(
            np.kron(np.eye(levels, k=j), blocks[x])
            for j, x in ((1, "up"), (0, "local"), (-1, "down"))
        ),
    ).astype(float)
    rates[:first, first : first + size], rates[first : first + size, :first] = (
        blocks["boundary_up"],
        blocks["boundary_down"],
    )
    law = oracle.stationary(rates - np.diag(rates.sum(axis=1)))
    return law[:first], law[first:].reshape(levels, size)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(
    ("seed", "size", "first"),
    [(0, 1, 2), (1, 2, 1), (2, 2, 2), (3, 2, 3), (4, 3, 2), (5, 5, 5), (6, 10, 3)],
)
def test_a_qbd_agrees_with_its_truncation(seed, size, first, discrete):
    blocks = random_blocks(seed, size, first, discrete)
    chain, (near, far) = QBD(**blocks, discrete=discrete), truncated(blocks)
    law, (level, phase) = chain.stationary_distribution(), chain.variables
    assert array(chain.level_vector(0))[0] == approx(near)
    assert evaluate(law[3, size - 1]) == approx(far[2, -1])
    assert far[0] @ array(chain.rate_matrix()) == approx(far[1])
    assert evaluate(law.expectation(level**2)) == approx(far.sum(axis=1) @ np.arange(1, 121) ** 2)
    assert evaluate(law.probability((level > 1) & Eq(phase, 0))) == approx(far[1:, 0].sum())
    passage = array(chain.g_matrix())
    assert passage.sum(axis=1) == approx(1)
    assert array(chain.u_matrix()) == approx(blocks["local"] + blocks["up"] @ passage)
    assert blocks["down"] + array(chain.u_matrix()) @ passage == approx(
        passage * discrete, abs=1e-12
    )


def test_a_qbd_is_a_chain_like_any_other():
    chain = Queue(arrival=lam, service=Erlang(2, mu)).chain()
    assert chain.rate((2, 1), (1, 0)) == mu
    by_rules = CTMC.stationary_distribution(CTMC._of(chain._model))
    assert_same(by_rules[2, 1], chain.stationary_distribution()[2, 1])
    assert_same(
        chain.stationary_distribution()[n, 1].subs(n, 3), by_rules[3, 1], {"lam": 1, "mu": 3}
    )
    assert str(chain.balance_equations()[0]) == "λ π_{0,0} = μ π_{1,1}"
    assert len(chain.restricted(n <= 2).states) == 5
    assert "<svg" in draw(chain).svg()
    assert chain.positive_recurrence().condition == (2 * lam < mu)
    with pytest.raises(UnstableError):
        chain.subs({lam: 1, mu: 2}).rate_matrix()


def test_digits_as_asked_for_and_a_load_near_one():
    gaps, service = Erlang(2, Rational(999, 1000)), Erlang(2, 1)
    exact = Queue(arrival=gaps, service=service).system_size().mean()
    assert exact.has(sqrt(S(7992001)))
    for arrival in (gaps, MAP.from_renewal(gaps)):
        found = Queue(arrival=arrival, service=service, digits=40).system_size().mean()
        assert isinstance(found, Float)
        assert abs(found - exact.evalf(60)) < 1e-36
    at_departures = Queue(arrival=gaps, service=service, digits=40).level_vector(0, at="departure")
    assert (
        abs(
            sum(at_departures)
            - Queue(arrival=gaps, service=service).system_size(at="arrival")[0].evalf(60)
        )
        < 1e-40
    )


SERVICES = {
    "erlang": (Erlang(2, 6), lambda g, size: g.gamma(2, 1 / 6, size)),
    "coxian": (
        Coxian([6, 4], [0.5]),
        lambda g, size: (
            g.exponential(1 / 6, size) + g.integers(0, 2, size) * g.exponential(1 / 4, size)
        ),
    ),
    "slow": (Erlang(2, 3), lambda g, size: g.gamma(2, 1 / 3, size)),
    "uniform": (Uniform(0, 0.6), lambda g, size: g.uniform(0, 0.6, size)),
    "gamma": (Gamma(0.5, 2), lambda g, size: g.gamma(0.5, 0.5, size)),
}
SIZE = 150_000


def markovian_times(process, generator):
    blocks = np.hstack([array(x) for x in process.matrices])
    order = len(blocks)
    leaving = -blocks.diagonal().copy()
    blocks[range(order), range(order)] = 0
    thresholds, time, phase, times = (blocks.cumsum(axis=1) / leaving[:, None]).tolist(), 0, 0, []
    for wait, chance in zip(
        generator.exponential(size=3 * SIZE).tolist(),
        generator.random(3 * SIZE).tolist(),
        strict=True,
    ):
        time += wait / leaving[phase]
        batch, phase = divmod(sum(x < chance for x in thresholds[phase]), order)
        times += [time] * batch
    return np.array(times[:SIZE])


ARRIVALS = {
    "bursty": (BURSTY, lambda g: markovian_times(BURSTY, g)),
    "batches": (BATCHES, lambda g: markovian_times(BATCHES, g)),
    "uniform": (Uniform(0, 1), lambda g: g.uniform(0, 1, SIZE).cumsum()),
    "erlang": (Erlang(3, 6), lambda g: g.gamma(3, 1 / 6, SIZE).cumsum()),
    "poisson": (2, lambda g: g.exponential(0.5, SIZE).cumsum()),
}


@cache
def simulated(arrival, service, servers):
    generator = np.random.default_rng(3)
    times, free, starts = ARRIVALS[arrival][1](generator), [0.0] * servers, []
    lengths = SERVICES[service][1](generator, len(times))
    for time, length in zip(times.tolist(), lengths.tolist(), strict=True):
        starts.append(max(time, min(free)))
        free[free.index(min(free))] = starts[-1] + length
    ends = np.sort(starts + lengths)

    def present(moments, side):
        return np.searchsorted(times, moments, side) - np.searchsorted(ends, moments, "right")

    sizes = {
        "time": present(np.linspace(0, times[-1], SIZE), "left"),
        "arrival": present(times, "left"),
        "departure": present(ends, "left"),
    }
    return starts - times, starts + lengths - times, sizes


@pytest.mark.parametrize(
    ("arrival", "service", "servers"),
    [
        ("bursty", "erlang", 1),
        ("bursty", "slow", 2),
        ("poisson", "slow", 3),
        ("erlang", "slow", 2),
        ("erlang", "coxian", 1),
        ("uniform", "coxian", 1),
        ("batches", "erlang", 1),
        ("batches", "gamma", 1),
        ("bursty", "uniform", 1),
        ("erlang", "gamma", 1),
    ],
)
def test_queues_agree_with_simulation(arrival, service, servers):
    queue = Queue(arrival=ARRIVALS[arrival][0], service=SERVICES[service][0], servers=servers)
    waits, stays, sizes = simulated(arrival, service, servers)

    def assert_mean(found, sample):
        batches = sample[: len(sample) // 50 * 50].reshape(50, -1).mean(axis=1)
        assert evaluate(found) == approx(sample.mean(), abs=4.5 * stats.sem(batches) + 1e-4)

    for at, sample in sizes.items():
        assert_mean(queue.system_size(at=at).moment(2), sample**2)
        assert_mean(queue.system_size(at=at)[2], sample == 2)
        assert_mean(queue.queue_size(at=at).mean(), np.maximum(sample - servers, 0))
    assert_mean(queue.queue_size().pgf(0.5), 0.5 ** np.maximum(sizes["time"] - servers, 0))
    assert_mean(queue.delay_probability(), waits > 0)
    for law, sample in ((queue.waiting_time(), waits), (queue.sojourn_time(), stays)):
        assert_mean(law.mean(), sample)
        assert_mean(law.moment(2), sample**2)
        assert_mean(law.lst(1), np.exp(-sample))
        assert_mean(law.sf(0.5), sample > 0.5)


def test_a_slotted_queue_agrees_with_its_chain():
    def moves(state):
        size, left, on = state
        for arrives, x in ((1, 0.6 * on), (0, 1 - 0.6 * on)):
            for now, y in ((on, 0.75), (1 - on, 0.25)):
                after = min(size + arrives - (left == 1), 90)
                lengths = (
                    [(left - 1, 1)] if left > 1 else [(1, 0.5), (3, 0.5)] if after else [(0, 1)]
                )
                yield from (((after, j, now), x * y * w) for j, w in lengths if x)

    law = oracle.marginal(oracle.explored((0, 0, 1), moves), lambda state: state[0], 91)
    queue = Queue(arrival=IPP(0.6, 0.25, 0.25, discrete=True), service=Discrete({1: 0.5, 3: 0.5}))
    assert [evaluate(queue.system_size()[j]) for j in range(4)] == approx(law[:4])
    assert evaluate(queue.sojourn_time().mean()) == approx(law @ np.arange(91) / 0.3)
    assert evaluate(queue.system_size(at="arrival").cdf(200)) == approx(1)


def test_one_phase_equals_the_scalar_solvers():
    point, poisson = (
        {"lam": 1, "mu": 3, "p": 0.25, "z": 0.3, "t": 0.8},
        MMPP([[-1, 1], [2, -2]], [lam, lam]),
    )
    scalar = Queue("M/M/1")
    single = QBD(up=lam, local=-lam - mu, down=mu, boundary=-lam).stationary_distribution()
    assert_same(single[n, 0], scalar.system_size()[n], point | {"n": 0}, point | {"n": 4})
    for queue in (
        Queue(arrival=poisson, service=mu),
        Queue(arrival=lam, service=PhaseType([1], [[-mu]]), servers=2),
    ):
        same = Queue("M/M/c", servers=queue._spec.servers)
        assert_same(queue.system_size().pgf(z), same.system_size().pgf(z), point)
        assert_same(queue.waiting_time().sf(t), same.waiting_time().sf(t), point)
    gaps = Queue(arrival=Erlang(2, 2 * lam), service=mu)
    assert_same(gaps.level_vector(2, at="arrival")[0], gaps.system_size(at="arrival")[2], point)
    assert_same(
        Queue(arrival=Erlang(2, 2 * lam), service=PhaseType([1], [[-mu]])).system_size().variance(),
        gaps.system_size().variance(),
        point,
    )
    batches = Queue(arrival=BMAP([-lam, lam * p, lam * (1 - p)]), service=Erlang(2, 2 * mu))
    for at in ("time", "departure"):
        assert_same(batches.level_pgf(z, at=at)[0], batches.system_size(at=at).pgf(z), point)
    constant, numbers = (
        Queue(arrival=poisson.subs({lam: 1}), service=Deterministic(0.5)),
        Queue("M/D/1", arrival=1, service=2),
    )
    assert evaluate(constant.system_size()[5]) == approx(
        evaluate(numbers.system_size()[5]), rel=1e-13
    )
    assert evaluate(constant.waiting_time().variance()) == approx(
        evaluate(numbers.waiting_time().variance()), rel=1e-13
    )


def test_processes_serve_as_arrivals():
    assert (
        Queue(arrival=PoissonProcess(lam)).system_size().mean()
        == Queue("M/M/1").system_size().mean()
    )
    assert (
        Queue(arrival=RenewalProcess(Deterministic(1)), service=2).delay_probability()
        == Queue("D/M/1", arrival=1, service=2).delay_probability()
    )
    merged = PoissonProcess(1) + RenewalProcess(Erlang(2, 2))
    assert Queue("MAP/M/1", arrival=merged, service=4).system_size()[0] == Rational(1, 2)


def test_many_phases_at_departures():
    slow = MMPP(np.ones((8, 8)) - 8 * np.eye(8), np.arange(8) / 4)
    queue = Queue(arrival=slow, service=Erlang(2, 2))
    assert evaluate(queue.system_size(at="departure")[3]) == approx(
        array(queue.level_vector(3, at="departure")).sum(), rel=1e-13
    )


LINE = {"up": [[1]], "local": [[-3]], "down": [[2]], "boundary": [[-1]]}


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: QBD(**LINE | {"up": [[1, 0]]}), ModelError, "up is 1 by 2"),
        (lambda: QBD(**LINE | {"down": [[-2]]}), ModelError, "of down is negative"),
        (lambda: QBD(**LINE | {"boundary": [[-2]]}), ModelError, "boundary .* sums to -1"),
        (lambda: QBD(**LINE | {"local": [[-2]]}), ModelError, "discrete=True"),
        (lambda: QBD(**LINE | {"boundary": [[-1, 0], [0, -1]]}), ModelError, "give boundary_up"),
        (lambda: QBD(**LINE, digits=0), ModelError, "digits"),
        (
            lambda: QBD(up=2, local=-3, down=1, boundary=-2).stationary_distribution(),
            UnstableError,
            "rises",
        ),
        (lambda: QBD(up=1, local=-2, down=1, boundary=-1).g_matrix(), UnstableError, "rises"),
        (
            lambda: QBD(
                **{name: np.eye(2) * x[0][0] for name, x in LINE.items()}
            ).stationary_distribution(),
            NotUniqueError,
            "closed classes",
        ),
        (
            lambda: QBD(
                **{name: np.eye(2) * x[0][0] for name, x in LINE.items()}, digits=15
            ).stationary_distribution(),
            NotUniqueError,
            "closed classes",
        ),
        (
            lambda: QBD(up=lam, local=-lam - mu, down=mu, boundary=-lam, digits=20).g_matrix(),
            ModelError,
            "need values",
        ),
        (lambda: MAP([[-1, 1], [0, -1]], [[1]]), ModelError, "D1 is 1 by 1"),
        (lambda: MAP([[-1, -1], [1, -2]], [[2, 0], [0, 1]]), ModelError, "of D0 is negative"),
        (lambda: BMAP([[[-1]], [[1]], [[1]]]), ModelError, r"D0 \+ D1 \+ D2 sums to 1"),
        (lambda: MMPP([[-1, 1], [1, -1]], [1]), ModelError, "rates is 1 by 1"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), ModelError, "T is singular"),
        (lambda: IPP.fit(mean=1, scv=0.5, ratio=1), ModelError, "above 1"),
        (lambda: BURSTY.count(1, start=2), ModelError, "phase from 0 to 1"),
        (lambda: Queue(arrival=BURSTY, service=2).system_size(), UnstableError, "load"),
        (
            lambda: Queue(arrival=BURSTY, service=General()).system_size(),
            NoClosedFormError,
            "values",
        ),
        (lambda: Queue("MAP/M/1"), ModelError, "arrival=MAP"),
        (lambda: Queue("M/M/1/K").rate_matrix(), NoClosedFormError, "no such matrices"),
        (
            lambda: SpatialProcess(BURSTY, Uniform(0, 1)).covariance((0, 0.6), (0.5, 1), t),
            ModelError,
            "overlap",
        ),
    ],
)
def test_invalid_models_are_refused(build, error, cause):
    with pytest.raises(error, match=cause):
        build()


STAGES, CONSTANT = (
    Queue(arrival=Erlang(2, a), service=Erlang(2, b)),
    Queue(arrival=BATCHES, service=Deterministic(0.5)),
)
CHAIN = Queue(arrival=lam, service=Erlang(2, mu)).chain()


def calls():
    return [
        (CHAIN.rate_matrix,),
        (CHAIN.stability_condition,),
        (CHAIN.stationary_distribution().marginal(n).mean,),
        (STAGES.waiting_time().mean,),
        (STAGES.system_size().mean,),
        (CONSTANT.system_size().mean,),
        (CONSTANT.waiting_time().mean,),
        (CONSTANT.g_matrix,),
        (Queue(arrival=Deterministic(1), service=Erlang(2, 3)).delay_probability,),
        (Queue(arrival=BURSTY, service=3).sojourn_time().mean,),
        (Queue("Geo/Geo/1").system_size().mean,),
        (Queue("M/E2/2", arrival=1, service=1).queue_size().mean,),
        (IPP(lam, a, b).count(t).variance,),
        (BURSTY.gap_correlation,),
        (BURSTY.rate,),
        (PARTLY.phase_times,),
        (SpatialProcess(BURSTY, Uniform(0, 2)).covariance, (0, 1), (1, 2), t),
    ]


def test_the_workings_hold_pickle_and_compile(tmp_path):
    workings = [derive(*call) for call in calls()]
    for call, working in zip(calls(), workings, strict=True):
        assert working.steps
        assert working.verify().holds, (working, working.verify())
        assert repr(pickle.loads(pickle.dumps(call[0].__self__))) == repr(call[0].__self__)
    assert "Overfull" not in compiled(Document([CHAIN, BATCHES, *workings]).latex(), tmp_path)


def test_far_tails_are_right_or_refused():
    batches = BMAP([[[-3, 1], [1, -2]], [[1, 0], [0, 0.5]], [[0, 1], [0.5, 0]]])
    wait = Queue(arrival=batches, service=Erlang(2, 6), digits=15).waiting_time()
    assert float(wait.sf(30)) == approx(1.579e-11, rel=1e-3)
    with pytest.raises(NoClosedFormError, match="value is below"):
        wait.sf(80)
    size = Queue(arrival=BURSTY, service=Deterministic(0.25)).system_size()
    assert float(size.sf(60)) == approx(float(sum(size[j] for j in range(61, 100))), rel=1e-9)
    with pytest.raises(TooLargeError, match="more digits"):
        size.sf(200)


def test_a_constant_service_has_the_waits_of_the_scalar_solver():
    wait = Queue(
        arrival=MMPP([[-1, 1], [2, -2]], [1, 1]), service=Deterministic(0.5)
    ).waiting_time()
    assert float(wait.sf(1.2)) == approx(
        evaluate(Queue("M/D/1", arrival=1, service=2).waiting_time().sf(1.2)), rel=1e-6
    )


def test_places_with_atoms_and_left_of_zero():
    places = mixture([0.5, 0.5], [Deterministic(1), Uniform(0, 2)])
    assert SpatialProcess(lam, places).mean_present((0, 2), mu) == lam / mu
    assert SpatialProcess(lam, places).mean_present((0, 1), mu) == lam / (4 * mu)
    assert SpatialProcess.poisson_field(lam, "abs(x)").region((-2, 1)).rate() == 5 * lam / 2


def test_a_parameter_may_have_the_name_of_a_matrix():
    chain = Queue(arrival=lam, service=Erlang(2, (rate := symbols("R")))).chain()
    assert derive(chain.stationary_distribution).verify().holds
    assert_same(
        chain.level_vector(k)[1], chain.level_vector(3)[1], {"lam": 1, rate.name: 3, "k": 3}
    )


@pytest.mark.parametrize(("servers", "room"), [(1, 0), (1, 3), (2, 2), (2, 4)])
def test_limited_room_with_phases(servers, room):
    def moves(state):
        """The stage of the gap, the customers, and the services that are in their second stage."""
        stage, size, second = state
        yield (1 - stage, min(size + stage, room), second), 3
        first = min(size, servers) - second
        yield from [((stage, size, second + 1), 2 * first)] * (first > 0)
        yield from [((stage, size - 1, second - 1), 2 * second)] * (second > 0)

    law = oracle.explored((0, 0, 0), moves)
    queue = Queue(arrival=Erlang(2, 3), service=Erlang(2, 2), servers=servers, capacity=room)
    sizes, lost = (
        oracle.marginal(law, lambda state: state[1], room + 1),
        2 * sum(x for state, x in law.items() if state[:2] == (1, room)),
    )
    assert array(queue.system_size().vector())[0] == approx(sizes)
    assert evaluate(queue.blocking_probability()) == approx(lost)
    if room:
        assert evaluate(queue.sojourn_time().mean()) == approx(
            sizes @ np.arange(room + 1) / (1.5 * (1 - lost))
        )
        assert derive(queue.summary).verify().holds


@pytest.mark.parametrize("batch", [Discrete({1: 0.5, 3: 0.5}), Geometric(0.5)], ids=range(2))
def test_batches_to_several_servers(batch):
    chances = [evaluate(batch.pmf(size)) for size in range(201)]
    rates = oracle.generator(
        200, lambda i, j: chances[j - i] if j > i else 2 * min(i, 2) * (j == i - 1)
    )
    law, queue = oracle.stationary(rates), Queue("M/M/2", arrival=1, service=2, batch=batch)
    assert evaluate(queue.waiting_time().mean()) == approx(
        law @ np.maximum(np.arange(200) - 2, 0) / 2
    )
    at_once = law[0] * (2 - chances[1]) + law[1]
    assert evaluate(queue.delay_probability()) == approx(1 - at_once / 2)
