"""Worked problems on Poisson, renewal and semi-Markov processes."""

from pytest import approx
from support import assert_same, number
from sympy import Min, Piecewise, Rational, Sum, binomial, exp, factorial, summation, symbols

from symq import (
    Erlang,
    Exponential,
    General,
    Geometric,
    PoissonProcess,
    RenewalProcess,
    SemiMarkovProcess,
    Uniform,
    first_to_ring,
)
from symq.abc import j, k, lam, m, mu, n, p, s, t, theta, z

a, b, d, r, u, w, x, T, lam1, lam2 = symbols("a b d r u w x T lam1 lam2", positive=True)


def test_compound_poisson_geometric():
    total = PoissonProcess(lam).compound(Geometric(1 - p)).count(t)
    assert_same(total.pgf(z), exp(lam * t * (z - 1) / (1 - p * z)))
    term = binomial(n - 1, k - 1) * (lam * t * (1 - p)) ** k * p ** (n - k) / factorial(k)
    points = [{"lam": 2, "t": 1.5, "p": 0.3, "n": size} for size in (1, 2, 7)]
    assert_same(total.pmf(n), exp(-lam * t) * Sum(term, (k, 1, n)), *points)


def test_thinned_nonhomogeneous_poisson():
    mean = p * (a * t + b * t**2 / 2)
    kept = PoissonProcess(a + b * u, u).thinned(p).count(t)
    assert_same(
        kept.pmf(n), mean**n * exp(-mean) / factorial(n), {"a": 1, "b": 3, "t": 2, "p": 0.4, "n": 3}
    )


def test_poisson_likelihood_ratio():
    ratio = PoissonProcess(lam1).likelihood_ratio(PoissonProcess(lam2), t, n)
    assert_same(ratio, (lam1 / lam2) ** n * exp((lam2 - lam1) * t))
    assert_same(
        PoissonProcess(lam2).count(t).expectation(ratio**2), exp((lam1 - lam2) ** 2 * t / lam2)
    )


def test_erlang_renewal_intensity():
    process = RenewalProcess(Erlang(2, lam))
    assert_same(process.intensity(u), lam**2 * u / (1 + lam * u))
    assert_same(process.renewal_function(t), lam * t / 2 - (1 - exp(-2 * lam * t)) / 4)


def test_poisson_given_total():
    earlier = PoissonProcess(lam).count(u, given={t: n})
    assert earlier.pmf(k) == binomial(n, k) * (u / t) ** k * (1 - u / t) ** (n - k)
    assert earlier.condition == (u < t)


def test_poisson_arrival_times_given_total():
    process = PoissonProcess(lam)
    discounted = process.sum_over_points(exp(-theta * u), u, t, given={t: n})
    assert_same(discounted.mean(), n * (1 - exp(-theta * t)) / (theta * t))
    assert_same(process.arrival_time(k, given={t: n}).mean(), k * t / (n + 1))


def test_poisson_clusters():
    process = PoissonProcess(lam)
    clustered = process.sum_over_points(process.gap().cdf(d), u, t).mean()
    assert_same(clustered, lam * t * (1 - exp(-lam * d)))
    assert number(clustered, lam=1.4, t=10, d=0.25) == approx(
        float(14 * (1 - exp(-Rational(7, 20))))
    )


def test_poisson_splitting():
    tea, coffee = PoissonProcess(2).split([0.25, 0.75])
    joint = exp(-2 * t) * (t / 2) ** m * (3 * t / 2) ** n / (factorial(m) * factorial(n))
    assert_same(tea.count(t).pmf(m) * coffee.count(t).pmf(n), joint)
    assert tea.arrival_time().pdf(t) == exp(-t / 2) / 2


def test_poisson_merging():
    first, second = PoissonProcess(lam), PoissonProcess(mu)
    density = (lam + mu) ** n * t ** (n - 1) * exp(-(lam + mu) * t) / factorial(n - 1)
    assert_same((first + second).arrival_time(n).pdf(t), density)
    assert first_to_ring(first.arrival_time(), second.arrival_time())[0] == lam / (lam + mu)


def test_poisson_joint_law():
    both = PoissonProcess(lam1) + PoissonProcess(lam2)
    joint = (
        exp(-(lam1 + lam2) * t)
        * (lam1 + lam2) ** k
        * s**j
        * (t - s) ** (k - j)
        / (factorial(j) * factorial(k - j))
    )
    assert_same(
        both.joint_probability({s: j, t: k}),
        joint,
        {"lam1": 1, "lam2": 0.5, "s": 1, "t": 3, "j": 2, "k": 5},
    )
    assert both.joint_probability({s: 1}, given={t: 1}) == s / t


def test_two_stage_renewal_function():
    orders = RenewalProcess(Exponential(mu) + Exponential(lam))
    assert_same(orders.gap().pdf(t), lam * mu * (exp(-lam * t) - exp(-mu * t)) / (mu - lam))
    total = lam + mu
    assert_same(
        orders.renewal_function(t),
        lam * mu * t / total - lam * mu * (1 - exp(-total * t)) / total**2,
    )


def test_covering_interval():
    length = RenewalProcess(lam).covering_interval(t)
    points = [{"lam": 2, "t": 1, "x": at} for at in (0.5, 1, 3)]
    assert_same(length.sf(x), (1 + lam * Min(t, x)) * exp(-lam * x), *points)
    assert_same(length.mean(), (2 - exp(-lam * t)) / lam)


def test_bus_residual_time():
    wait = RenewalProcess(Uniform(T - a, T + a)).residual_time()
    assert_same(wait.mean(), T / 2 + a**2 / (6 * T))
    points = [{"T": 3, "a": 1, "x": at} for at in (2, 2.5, 4)]
    assert_same(wait.cdf(x), x / T - (x - T + a) ** 2 / (4 * a * T), *points)


def test_uniform_renewal_function():
    early = exp(t / b) - 1
    expected = Piecewise((early, t <= b), (early - (t / b - 1) * exp(t / b - 1), True))
    points = [{"b": 2, "t": at} for at in (0, 1, 2, 3, 4)]
    for assuming in (None, t <= 2 * b):
        assert_same(
            RenewalProcess(Uniform(0, b), assuming=assuming).renewal_function(t), expected, *points
        )
    assert RenewalProcess(Uniform(0, b)).age().mean() == b / 3


def test_replacement_policy():
    c1, c2 = symbols("c1 c2", positive=True)
    runs, repairs = Sum(u / a ** (k - 1), (k, 1, n)), Sum(w / b ** (k - 1), (k, 1, n - 1))
    rate = RenewalProcess(General(mean=runs + repairs)).reward_rate(runs - c1 * repairs - c2)
    up, down = u * (1 - a**-n) / (1 - 1 / a), w * (1 - b ** (1 - n)) / (1 - 1 / b)
    point = {"u": 9, "w": 1, "a": 1.2, "b": 0.8, "c1": 2, "c2": 5}
    assert_same(rate, (up - c1 * down - c2) / (up + down), point | {"n": 1}, point | {"n": 4})


def test_train_fare():
    passengers = RenewalProcess(General(mean=d))
    waits = summation(
        passengers.arrival_time(n).mean() - passengers.arrival_time(k).mean(), (k, 1, n)
    )
    refunds = passengers.every(n).reward_rate(w * waits)
    assert_same(refunds / passengers.rate(), w * d * (n - 1) / 2)


def test_on_off_process():
    machine = SemiMarkovProcess.alternating(Erlang(2, lam), mu)
    assert_same(machine.limiting_distribution()["on"], 2 * mu / (2 * mu + lam))
    transform = (s + 2 * lam) * (s + mu) / ((s + lam) ** 2 * (s + mu) - lam**2 * mu)
    assert_same(machine.resolvent("on", "on", s), transform)


def test_maintenance_semi_markov():
    clocks = {
        (0, 1): lam,
        (0, 2): Erlang(2, theta),
        (1, 0): General("R", mean=r),
        (2, 0): General("W", mean=w),
    }
    machine, spared = SemiMarkovProcess.from_clocks(clocks), (theta / (theta + lam)) ** 2
    stay = (1 - spared) / lam
    assert_same(machine.embedded_chain().rate(0, 2), spared)
    assert_same(machine.mean_stay(0), stay)
    assert_same(machine.limiting_distribution()[0], stay / (stay + (1 - spared) * r + spared * w))
    assert_same(machine.hitting_time(1, start=0).mean(), 1 / lam + spared * w / (1 - spared))
