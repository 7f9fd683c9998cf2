"""Worked problems on phase-type laws, Markovian arrivals and matrix-analytic queues."""

import numpy as np
from pytest import approx
from support import assert_same
from sympy import CRootOf, LambertW, Matrix, Rational, binomial, exp, factorial, oo, sqrt, symbols

from symq import (
    BMAP,
    CTMC,
    IPP,
    MAP,
    MMPP,
    Coxian,
    Deterministic,
    Discrete,
    DiscretePhaseType,
    Erlang,
    Exponential,
    Geometric,
    Hyperexponential,
    PhaseType,
    PoissonProcess,
    Queue,
    RenewalProcess,
    SpatialProcess,
    Uniform,
    evaluate,
    from_pdf,
    minimum,
    mixture,
    random_sum,
)
from symq.abc import k, lam, m, mu, n, p, q, s, t, z

a, b, c, g, r, v, x, lam1, lam2 = symbols("a b c g r v x lam1 lam2", positive=True)
HALF = Rational(1, 2)
TWO_PHASES = MAP([[-2, 1], [2, -6]], [[1, 0], [0, 4]])
BATCHES = BMAP([[[-2, 0.5], [0.25, -0.75]], [[1, 0], [0.25, 0.25]], [[0, 0.5], [0, 0]]])
MODULATED = MMPP([[-a, a], [b, -b]], [lam1, lam2])


def assert_matrix(found, rows, *points):
    assert found.shape == Matrix(rows).shape
    for entry, expected in zip(found, Matrix(rows), strict=True):
        assert_same(entry, expected, *points)


def assert_digits(found, expected):
    assert np.array(evaluate(found), float) == approx(np.array(expected), rel=1e-12)


def test_coxian():
    law = PhaseType.of(Coxian([a, b], [q]))
    assert_same(law.cdf(t), 1 - exp(-a * t) - q * a * (exp(-a * t) - exp(-b * t)) / (b - a))
    assert_same(law.lst(s), a * (b + (1 - q) * s) / ((a + s) * (b + s)))
    assert_same(law.mean(), 1 / a + q / b)
    assert_same(law.moment(2), 2 / a**2 + 2 * q / (a * b) + 2 * q / b**2)
    assert_matrix(law.phase_times(), [[1 / a, q / b], [0, 1 / b]])
    phase = MAP.from_renewal(law).phase_chain().stationary_distribution()
    assert_matrix(phase.vector(), [[b / (b + q * a), q * a / (b + q * a)]])


def test_sum_with_atoms():
    law = PhaseType.of(PhaseType([p], [[-a]]) + PhaseType([q], [[-b]]))
    assert_matrix(law.alpha, [[p, (1 - p) * q]])
    assert_matrix(law.T, [[-a, a * q], [0, -b]])
    assert_same(law.cdf(0), (1 - p) * (1 - q))
    both = p * q * a * (exp(-a * t) - exp(-b * t)) / (b - a)
    assert_same(law.cdf(t), 1 - p * exp(-a * t) - (1 - p) * q * exp(-b * t) - both)


def test_minimum_and_mixture():
    first = PhaseType.of(minimum(lam, Erlang(2, mu)))
    assert_matrix(first.T, [[-lam - mu, mu], [0, -lam - mu]])
    assert_same(first.sf(t), (1 + mu * t) * exp(-(lam + mu) * t))
    assert_same(first.mean(), (lam + 2 * mu) / (lam + mu) ** 2)
    either = PhaseType.of(mixture([p, 1 - p], [lam, Erlang(2, mu)]))
    assert_same(either.moment(2), 2 * p / lam**2 + 6 * (1 - p) / mu**2)


def test_two_machines_down():
    first = CTMC({(1, 2): 1, (2, "down"): 2, ("down", 1): 4})
    second = CTMC({(1, "down"): 1, (2, "down"): 3, ("down", 1): 1, ("down", 2): 3})
    law = PhaseType.of(
        first.product(second).hitting_time(("down", "down"), start={(1, 1): 0.25, (1, 2): 0.75})
    )
    assert (law.order, law.mean(), law.moment(2)) == (
        8,
        Rational(160, 53),
        Rational(2300011, 140450),
    )
    assert_digits(law.cdf(2), 0.460717831564788)


def test_erlang_service_two_servers():
    queue = Queue(arrival=1, service=Erlang(2, 2), servers=2)
    assert queue.system_size()[0] == queue.delay_probability() == Rational(44, 133)
    assert queue.system_size().mean() == Rational(167, 133)


def test_erlang_service_rate_matrix():
    queue, idle = Queue(arrival=lam, service=Erlang(2, mu)), mu - 2 * lam
    assert_matrix(
        queue.rate_matrix(), [[lam * (lam + mu) / mu**2, lam / mu], [lam**2 / mu**2, lam / mu]]
    )
    assert_matrix(queue.level_vector(0), [[idle / mu]])
    assert_matrix(queue.level_vector(1), [[lam * (lam + mu) * idle / mu**3, lam * idle / mu**2]])
    second = [
        lam**2 * idle * (lam**2 + 3 * lam * mu + mu**2) / mu**5,
        lam**2 * (lam + 2 * mu) * idle / mu**4,
    ]
    assert_matrix(queue.level_vector(2), [second])
    level = queue.chain().stationary_distribution().marginal(n)
    assert_same(level.mean(), lam * (2 * mu - lam) / (mu * idle))


def test_mmpp_count_moments():
    mean, fading = t * (b * lam1 + a * lam2) / (a + b), (1 - exp(-(a + b) * t)) / (a + b)
    assert_same(MODULATED.count(t).mean(), mean)
    assert_same(
        MODULATED.count(t).variance(),
        mean + 2 * a * b * (lam1 - lam2) ** 2 * (t - fading) / (a + b) ** 3,
    )
    assert_same(MODULATED.count(t, start=0).mean(), mean + a * (lam1 - lam2) * fading / (a + b))


def test_map_first_arrival():
    assert [10 * TWO_PHASES.gap(start=i).mean() for i in range(2)] == [7, 4]
    after, stays = TWO_PHASES.embedded_chain().transition_matrix(), TWO_PHASES.gap().phase_times()
    assert 5 * after == Matrix([[3, 2], [1, 4]])
    assert 50 * stays * after == Matrix([[19, 16], [8, 12]])
    assert 10 * stays == Matrix([[6, 1], [2, 2]])


def test_erlang_renewal_counts():
    process = MAP.from_renewal(Erlang(2, mu))

    def stages(j):
        return exp(-mu * t) * (mu * t) ** j / factorial(j)

    assert_matrix(process.count_matrix(0, t), [[stages(0), stages(1)], [0, stages(0)]])
    rows = [[stages(2 * k), stages(2 * k + 1)], [stages(2 * k - 1), stages(2 * k)]]
    assert_matrix(process.count_matrix(k, t), rows, *({"mu": 2, "t": 0.7, "k": j} for j in (1, 4)))
    same, other = (1 + exp(-2 * mu * t)) / 2, (1 - exp(-2 * mu * t)) / 2
    assert_matrix(process.count_transform(1, t), [[same, other], [other, same]])


def test_bmap_superposition():
    both = IPP(2, 1, 2) + BMAP([[[-2, 1], [1, -2]], [[1, 0], [0, 0]], [[0, 0], [1, 0]]])
    assert both.matrices == (
        Matrix([[-5, 1, 1, 0], [1, -5, 0, 1], [2, 0, -4, 1], [0, 2, 1, -4]]),
        Matrix.diag(3, 2, 1, 0),
        Matrix([[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]]),
    )
    assert both.rate() == Rational(8, 3)
    assert_digits(
        [both.count(1, start=0)[j] for j in range(3)],
        [0.0924695044907703, 0.176995832656294, 0.218244662641790],
    )


def test_ipp_fit():
    gap = IPP(lam, a, b).gap()
    assert_same(gap.lst(s), lam * (b + s) / (b * lam + s**2 + s * (a + b + lam)))
    assert_same(gap.mean(), (a + b) / (b * lam))
    assert_same(gap.moment(2), 2 * ((a + b) ** 2 + a * lam) / (b * lam) ** 2)
    assert_same(
        gap.moment(3), 6 * ((a + b) ** 3 + 2 * a * (a + b) * lam + a * lam**2) / (b * lam) ** 3
    )
    m1, m2, m3 = symbols("m1:4")
    fitted, top, bottom = (
        IPP.fit([m1, m2, m3]),
        6 * m1**3 - 6 * m1 * m2 + m3,
        2 * m1 * m3 - 3 * m2**2,
    )
    assert_same(fitted.D1[0, 0], 2 * top / bottom)
    assert_same(fitted.D0[0, 1], -9 * (2 * m1**2 - m2) ** 3 / (bottom * top))
    assert_same(fitted.D0[1, 0], -3 * (2 * m1**2 - m2) / top)


def test_voice_packets():
    voice = IPP.fit(mean=3, scv=300, ratio=2)
    assert (voice.D1[0, 0], voice.D0[0, 1], voice.D0[1, 0]) == (
        1,
        Rational(8, 2691),
        Rational(4, 2691),
    )


def test_hyperexponential_service_at_arrivals():
    queue = Queue(arrival=lam, service=Hyperexponential([p, 1 - p], [a, b]))
    start, load = Matrix([[p, 1 - p]]), lam * (p / a + (1 - p) / b)
    still, ended = (
        Matrix.diag(lam / (a + lam), lam / (b + lam)),
        Matrix([a / (a + lam), b / (b + lam)]),
    )
    assert_matrix(queue.block(0, at="arrival"), still)
    assert_matrix(queue.block(1, at="arrival"), ended * start * still)
    assert_matrix(queue.block(0, at="arrival", boundary=True), ended * start)
    ratio = Matrix([[b + lam * p, lam * (1 - p)], [lam * p, a + lam - lam * p]])
    assert_matrix(
        queue.rate_matrix(at="arrival"), lam * ratio / (a * b + a * lam * p + b * lam * (1 - p))
    )
    assert_matrix(queue.level_vector(0, at="arrival"), (1 - load) * start)
    assert_same(queue.served_in_busy_period().mean(), 1 / (1 - load))
    assert_same(
        queue.system_size(at="arrival").mean(),
        load + lam**2 * (p / a**2 + (1 - p) / b**2) / (1 - load),
    )


def test_erlang_gaps_erlang_service():
    queue, root = Queue(arrival=Erlang(2, a), service=Erlang(2, b)), sqrt(a**2 + 6 * a * b + b**2)
    points, ratio = ({"a": 1, "b": 2}, {"a": 2.9, "b": 3}), queue.rate_matrix(at="arrival")
    larger, smaller = a**2 / b**2, (a + b - root) ** 2 / (4 * b**2)
    assert_same(ratio.trace(), larger + smaller, *points)
    assert_same(ratio.det(), larger * smaller, *points)
    assert_same(queue.system_size(at="arrival")[0], (b - a) * (b - a + root) / (2 * b**2), *points)
    assert_same(queue.waiting_time().mean(), 1 / (b - a) + 2 / (b - a + root) - 2 / b, *points)
    assert_same(queue.system_size().mean(), a / (2 * (b - a)) + a / (b - a + root), *points)


def test_constant_gaps_erlang_service():
    queue = Queue(arrival=Deterministic(1), service=Erlang(2, 3))
    assert queue.solution_form() == "closed"
    assert_digits(
        queue.rate_matrix(),
        [[0.131851183647459, 0.244879027205526], [0.0176032380089256, 0.0718854456823339]],
    )
    assert_same(
        queue.rate_matrix().trace(),
        sum(4 * LambertW(side * 3 * exp(-3 * HALF) / 2) ** 2 / 9 for side in (1, -1)),
    )
    found = queue.system_size(at="arrival")
    assert_digits(
        [found[0], found.mean(), queue.system_size().mean()],
        [0.683235527112140, 0.388800781531803, 0.856279132230783],
    )
    assert queue.system_size()[0] == Rational(1, 3)
    assert_digits(queue.level_vector(1), [[0.283515192781205, 0.227745175704047]])


def test_map_exponential_service():
    queue = Queue(arrival=TWO_PHASES, service=3)
    assert queue.solution_form() == "algebraic"
    assert_digits(
        queue.g_matrix(),
        [[0.859049651746591, 0.140950348253409], [0.488436640051967, 0.511563359948033]],
    )
    assert queue.g_matrix().trace() - 1 == CRootOf(4 * z**3 - 25 * z**2 + 33 * z - 9, 0)
    assert_digits(queue.level_vector(0), [[0.258683792922106, 0.0746495404112276]])
    assert_digits(queue.level_vector(0, at="departure"), [[0.184034252510878, 0.0946067247726299]])
    assert_digits(queue.system_size().mean(), 2.55728195456702)


def test_bmap_constant_service():
    queue = Queue(arrival=BATCHES, service=Deterministic(HALF))
    assert queue.solution_form() == "numeric"
    assert_digits(
        queue.g_matrix(),
        [[0.552868609945965, 0.447131390054035], [0.140419656129128, 0.859580343870872]],
    )
    assert_digits(queue.level_vector(0, at="departure"), [[0.143865342290656, 0.225630365394080]])
    assert_digits(queue.level_vector(1, at="departure"), [[0.124168303496886, 0.166495639889950]])
    assert_digits(queue.level_vector(0), [[0.119495707684736, 0.380504292315264]])
    assert_digits(queue.level_vector(1), [[0.112866467906188, 0.123232775370373]])
    assert_digits(
        [queue.system_size(at=at).mean() for at in ("departure", "time")],
        [1.25897968386792, 0.988991415369472],
    )


def test_bmap_erlang_service():
    queue = Queue(arrival=BATCHES, service=Erlang(2, 4))
    assert_digits(queue.level_pgf(0), [[0.126904055039438, 0.373095944960562]])
    assert_digits(queue.level_pgf(0.25, at="departure"), [[0.191447873846544, 0.263725990019813]])
    assert_digits(queue.level_pgf(0.25), [[0.154782217510104, 0.407305520824877]])
    assert 3 * queue.level_pgf(1) == Matrix([[1, 2]])
    assert_digits(queue.system_size().mean(), 1.12880811007888)


def test_trials_to_success():
    trials = random_sum(Discrete({3: 1}), Geometric(q))
    for law in (trials, DiscretePhaseType.of(trials)):
        assert_same(
            law.pmf(n),
            binomial(n - 1, 2) * q**3 * (1 - q) ** (n - 3),
            {"q": 0.3, "n": 3},
            {"q": 0.3, "n": 8},
        )
    count = symbols("m", integer=True, positive=True)
    general = RenewalProcess(Geometric(q)).arrival_time(count)
    points = [{"q": 0.3, "m": j, "n": 9, "z": 0.5} for j in (1, 4)]
    assert_same(general.pmf(n), binomial(n - 1, m - 1) * q**m * (1 - q) ** (n - m), *points)
    assert_same(general.pgf(z), (q * z / (1 - (1 - q) * z)) ** m, *points)
    assert_same(general.mean(), m / q, *points)
    assert_same(general.moment(2) - general.mean(), m * (m + 1 - 2 * q) / q**2, *points)


def test_finite_support_representations():
    law = Discrete({0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4})
    remaining, elapsed = DiscretePhaseType.of(law), DiscretePhaseType.of(law, "elapsed")
    assert (10 * remaining.alpha, remaining.T) == (
        Matrix([[2, 3, 4]]),
        Matrix([[0, 0, 0], [1, 0, 0], [0, 1, 0]]),
    )
    assert (10 * elapsed.alpha, 63 * elapsed.T) == (
        Matrix([[9, 0, 0]]),
        Matrix([[0, 49, 0], [0, 0, 36], [0, 0, 0]]),
    )
    for form in (remaining, elapsed):
        assert (form.mean(), form.moment(2) - form.mean()) == (2, 3)


def test_interrupted_bernoulli():
    process = IPP(r, q, p, discrete=True)
    assert_matrix(process.D0[::-1, ::-1], [[1 - p, p], [(1 - r) * q, (1 - r) * (1 - q)]])
    assert_matrix(process.D1[::-1, ::-1], [[0, 0], [r * q, r * (1 - q)]])
    assert_same(process.count(n).mean(), n * r * p / (p + q))
    means = process.count_transform(z, 2).diff(z).subs(z, 1)[::-1, ::-1]
    assert_matrix(
        means / r, [[p * q, p * (1 - q)], [q * (3 - p - 2 * q), p * q + 2 * (1 - q) ** 2]]
    )


def test_slotted_rate_matrix():
    queue = Queue("Geo/Geo/1")
    assert_matrix(queue.rate_matrix(), [[p * (1 - q) / (q * (1 - p))]])
    assert_same(queue.system_size()[0], 1 - p / q)
    assert_same(queue.system_size()[1], p * (q - p) / (q**2 * (1 - p)))
    assert_same(queue.system_size().mean(), p * (1 - p) / (q - p))


def test_slotted_phase_type_queue():
    gaps = DiscretePhaseType([0.5, 0.5], [[0.25, 0.25], [0, 0.75]])
    queue = Queue(arrival=gaps, service=Discrete({1: 0.5, 2: 0.25, 3: 0.25}))
    size = queue.system_size()
    assert size[0] == Rational(19, 40)
    assert_digits(queue.level_vector(0), [[0.0190513017909935, 0.455948698209006]])
    assert_digits(
        [size[1], size[2], size.mean()], [0.340350183370416, 0.130662983088478, 0.783148464666100]
    )


def test_spatial_bmap():
    placed = SpatialProcess(BATCHES, {(0, 1): from_pdf(2 * x, x, 0, 1), None: Uniform(0, 1)})
    left = placed.region((0, HALF))
    assert [8 * block for block in left.matrices] == [
        Matrix([[-12, 7], [3, -5]]),
        Matrix([[4, 0], [1, 1]]),
        Matrix([[0, 1], [0, 0]]),
    ]
    assert left.rate() == Rational(5, 12)
    chances = [
        placed.joint_probability({(0, 0.5): j, (0.5, 0.75): j}, 1, start=0) for j in range(2)
    ]
    assert_digits(chances, [0.433954387195023, 0.0392745854904528])


def test_spatial_covariance():
    u1, u2, v1, v2 = symbols("u1 u2 v1 v2", positive=True)
    places = {
        0: Discrete({1: u1, 2: v1, 3: 1 - u1 - v1}),
        1: Discrete({1: u2, 2: v2, 3: 1 - u2 - v2}),
    }
    placed = SpatialProcess(MODULATED, places)
    assert_same(placed.region(1).count(t).mean(), t * (b * lam1 * u1 + a * lam2 * u2) / (a + b))
    growth = (t - (1 - exp(-(a + b) * t)) / (a + b)) / (a + b) ** 3
    assert_same(
        placed.covariance(1, 2, t),
        2 * a * b * (lam1 * u1 - lam2 * u2) * (lam1 * v1 - lam2 * v2) * growth,
    )


def test_spatial_poisson_field():
    points = SpatialProcess.poisson_field(PoissonProcess(g), 2 * c * x, x).region((0, 1)).count(t)
    none = exp(-g * t * (1 - exp(-c)))
    assert_same(points.pgf(z), exp(g * t * (exp(c * (z - 1)) - 1)))
    assert_same(points.pmf(0), none)
    assert_same(points.pmf(1), g * t * c * exp(-c) * none)
    assert_same(points.mean(), g * t * c)
    assert_same(points.variance(), g * t * c * (1 + c))


def test_moving_customers():
    placed = SpatialProcess(PoissonProcess(lam), Uniform(0, 1))
    beyond = placed.mean_present((1, oo), Exponential(mu), lambda place, age: place + v * age)
    assert_same(beyond, lam * v * (1 - exp(-mu / v)) / mu**2)
