"""Worked problems on chains with infinitely many states, or a symbolic number of them."""

import mpmath
from pytest import approx, raises
from support import assert_same, number
from sympy import (
    Abs,
    Eq,
    Function,
    LambertW,
    Max,
    Min,
    Rational,
    Sum,
    Symbol,
    besseli,
    binomial,
    cos,
    exp,
    factorial,
    harmonic,
    log,
    oo,
    pi,
    rf,
    sin,
    sinh,
    solve,
    sqrt,
    symbols,
)

from symq import (
    CTMC,
    DTMC,
    Epidemic,
    Geometric,
    Network,
    Rule,
    Transitions,
    UnstableError,
    evaluate,
    subs,
)
from symq.abc import K, N, alpha, i, j, k, lam, m, mu, n, p, q, s, t, theta, z

a, b, r, eps, v, y = symbols("a b r epsilon v y", positive=True)
Z, h = symbols("Z h", integer=True)
x = Symbol("x", integer=True, positive=True)
STEPS = [Rule({Z: Z + 1}, p), Rule({Z: Z - 1}, 1 - p)]
COIN = DTMC.from_rules({Z: (-oo, oo)}, STEPS)
WALK = CTMC.from_rules({Z: (-oo, oo)}, [Rule({Z: Z + 1}, lam), Rule({Z: Z - 1}, mu)])
SINGLE, ROOM = CTMC.birth_death(lam, mu, n), CTMC.birth_death(lam, mu, n, K)
SERVERS, LINEAR = CTMC.birth_death(lam, n * mu, n), CTMC.birth_death(n * lam, n * mu, n)
SQUARES = CTMC.birth_death(lam * (n + 1) ** 2, 0, n)
COUNTERS = CTMC.from_rules({n: (0, oo), m: (0, oo)}, [Rule({n: n + 1}, lam), Rule({m: m + 1}, mu)])
COINS = [{"p": 0.3, "n": 2, "N": 3}, {"p": 0.8, "n": 5, "N": 1}]
LOW = {"lam": 0.7, "mu": 1.3, "t": 1.1, "s": 0.6, "theta": 0.4, "z": 0.3, "r": 0.8, "p": 0.2}
LOW |= {"n": 3, "k": 2, "x": 2, "K": 5, "m": 1, "h": -1, "j": 2, "epsilon": 0.9}
HIGH = LOW | {"lam": 2, "n": 1, "x": 3, "h": 2, "K": 2, "m": 2, "j": 1}
WAVE = 2 * t * sqrt(lam * mu)


def same(*pairs, at=(LOW, HIGH)):
    for found, expected in pairs:
        assert_same(found, expected, *at)


def test_walk_visits_to_origin():
    same(
        (COIN.expected_visits(0, start=0), 1 / Abs(1 - 2 * p)),
        (COIN.return_time(0).mass(), 1 - Abs(1 - 2 * p)),
        (COIN.invariant_measures()[1][n], (p / (1 - p)) ** n),
        at=COINS,
    )


def test_reflected_walk():
    rules = [
        Rule({n: 1}, 1, when=Eq(n, 0)),
        Rule({n: n + 1}, p, when=n > 0),
        Rule({n: n - 1}, 1 - p),
    ]
    walk = DTMC.from_rules({n: (0, oo)}, rules)
    law = walk.stationary_distribution()
    same(
        (law[0], (1 - 2 * p) / (2 * (1 - p))),
        (law[n], (1 - 2 * p) * p ** (n - 1) / (2 * (1 - p) ** (n + 1))),
        (walk.return_time(0).mean(), 2 * (1 - p) / (1 - 2 * p)),
    )
    assert walk.positive_recurrence().condition == (2 * p < 1)


def test_poisson_service_chain():
    rule = Rule({n: Max(n + 1 - k, 0)}, exp(-a) * a**k / factorial(k), over=(k, 0, oo))
    law = DTMC.from_rules({n: (0, oo)}, [rule]).stationary_distribution()
    delta = -LambertW(-a * exp(-a)) / a
    same((law[n], (1 - delta) * delta**n), (law[1] / law[0], delta), at=[{"a": 1.6, "n": 3}])


def test_explosive_birth_squares():
    time = SQUARES.explosion_time(start=0)
    stay = SQUARES.expected_reward(Eq(n, k), start=0)
    same(
        (time.mean(), pi**2 / (6 * lam)),
        (time.lst(s), pi * sqrt(s / lam) / sinh(pi * sqrt(s / lam))),
        (stay / time.mean(), 6 / (pi**2 * (k + 1) ** 2)),
    )


def test_summable_but_explosive():
    chain = CTMC.birth_death(lam * r**n, mu * r**n, n, assuming=[mu < lam, lam < mu * r])
    (measure,) = chain.invariant_measures()
    same(
        (measure[n] / measure[0], (lam / (mu * r)) ** n),
        (chain.explosion_time(start=0).mean(), r / ((r - 1) * (lam - mu))),
        (chain.hitting_probability(0, start=1), mu / lam),
        at=[HIGH | {"r": 3}],
    )
    assert chain.explosion() and not chain.recurrence()
    with raises(UnstableError, match="explodes"):
        chain.stationary_distribution()


def test_infinite_server_mean_departures():
    found = SERVERS.expected_reward(Transitions([(n, n - 1)]), start=x, horizon=t)
    same((found, lam * t + (x - lam / mu) * (1 - exp(-mu * t))))


def test_finite_buffer_jump_chain():
    rho, jumps = lam / mu, ROOM.embedded_chain().stationary_distribution()
    same(
        (ROOM.stationary_distribution()[K], rho**K * (1 - rho) / (1 - rho ** (K + 1))),
        (jumps[0], (1 - rho) / (2 * (1 - rho**K))),
        (jumps[n], (1 - rho**2) * rho ** (n - 1) / (2 * (1 - rho**K))),
        (jumps[K], (1 - rho) * rho ** (K - 1) / (2 * (1 - rho**K))),
    )
    assert subs(jumps[0], {lam: mu}) == 1 / (2 * K) and number(jumps[K], **LOW | {"K": 1}) == 0.5


def test_longest_idle_server():
    # m is the server that has been idle longer, or the only busy one.
    rules = [
        Rule({n: 1}, lam, when=Eq(n, 0)),
        Rule({n: n + 1, m: 1}, lam, when=n > 0),
        Rule({n: 0, m: 2}, a, when=Eq(n, 1) & Eq(m, 1)),
        Rule({n: 0, m: 1}, b, when=Eq(n, 1) & Eq(m, 2)),
        Rule({n: 1, m: 2}, a, when=Eq(n, 2)),
        Rule({n: 1, m: 1}, b, when=Eq(n, 2)),
        Rule({n: n - 1}, a + b, when=n > 2),
    ]
    chain = CTMC.from_rules({n: (0, oo), m: (1, 2)}, rules, where=(n < 2) | Eq(m, 1))
    law = chain.stationary_distribution()
    empty = 1 / (2 + lam / a + lam / b + lam**2 * (a + b) / (a * b * (a + b - lam)))
    same(
        *((law[0, 1], empty), (law[0, 2], empty)),
        *((law[1, 1], lam / a * empty), (law[1, 2], lam / b * empty)),
        (law[n, 1], lam**2 / (a * b) * (lam / (a + b)) ** (n - 2) * empty),
        at=[LOW | {"a": 0.5, "b": 0.9}],
    )
    assert chain.reversibility().holds is False


def test_finite_buffer_spectrum():
    def rate(k):
        return lam + mu - 2 * sqrt(lam * mu) * cos(k * pi / (K + 1))

    _, others = ROOM.spectrum()
    modes = Sum(sin(k * pi / (K + 1)) ** 2 * exp(-rate(k) * t) / rate(k), (k, 1, K))
    empty = (1 - lam / mu) / (1 - (lam / mu) ** (K + 1))
    same(
        (others.lamda(j), -rate(j)),
        (ROOM.relaxation_time(), 1 / rate(1)),
        (ROOM.transition_probability(0, 0, t), empty + 2 * lam / (K + 1) * modes),
    )


def test_walk_and_its_maximum():
    free = WALK.transition_probability(0, h, t)
    below = WALK.transition_probability(0, h, t, avoid=x <= Z)
    damped = exp(-(lam + mu) * t) * (lam / mu) ** (h / 2)
    same((free, damped * besseli(h, WAVE)), (free - below, damped * besseli(2 * x - h, WAVE)))


def test_walk_first_passage():
    time = WALK.hitting_time(1, start=0)
    same(
        (time.pdf(t), sqrt(lam / mu) * exp(-(lam + mu) * t) * besseli(1, WAVE) / t),
        (time.mass(), Min(1, lam / mu)),
        (time.given_finite().mean(), 1 / Abs(lam - mu)),
    )


def test_mm1_transient():
    found = SINGLE.transition_probability(m, n, t)
    for point in (LOW, HIGH):
        up, down, end, first, last = (point[name] for name in ("lam", "mu", "t", "m", "n"))
        rho, gap, both = up / down, last - first, last + first

        def wave(k, u, up=up, down=down):
            return mpmath.exp(-(up + down) * u) * mpmath.besseli(k, 2 * u * (up * down) ** 0.5)

        def inner(u, both=both, rho=rho, wave=wave):
            return wave(both, u) - 2 * rho**0.5 * wave(both + 1, u) + rho * wave(both + 2, u)

        expected = rho ** (gap / 2) * (wave(gap, end) + down * mpmath.quad(inner, [0, end]))
        assert evaluate(found, point) == approx(float(expected))


def test_poisson_counters_collision():
    time, pace = COUNTERS.hitting_time(Eq(n, m), start=(0, x)), lam + mu + s
    gap = (sqrt(lam) - sqrt(mu)) ** 2
    scale = x * (lam / mu) ** (x / 2) / (2 * sqrt(pi) * (lam * mu) ** Rational(1, 4) * gap)
    same((time.lst(s), ((pace - sqrt(pace**2 - 4 * lam * mu)) / (2 * mu)) ** x))
    same((time.asymptotics(t), scale * exp(-gap * t) / sqrt(t**3)), at=[HIGH])


def test_equal_counters_collision():
    time = COUNTERS.subs({mu: lam}).hitting_time(Eq(n, m), start=(0, 1))
    same(
        (time.sf(t), exp(-2 * lam * t) * (besseli(0, 2 * lam * t) + besseli(1, 2 * lam * t))),
        (sqrt(t) * time.asymptotics(t), 1 / sqrt(pi * lam)),
    )


def test_three_counters_no_collision():
    counter = CTMC.birth_death(lam, 0, n)
    found = counter.no_collision_probability([0, 1, 2], [k, k + 1, k + 2], t)
    paths = 2 * factorial(3 * k) / (factorial(k) * factorial(k + 1) * factorial(k + 2))
    same((found, paths * exp(-3 * lam * t) * (lam * t) ** (3 * k) / factorial(3 * k)))


def test_mm1_convergence_rate():
    gap = (sqrt(mu) - sqrt(lam)) ** 2
    scale = lam / (2 * sqrt(pi) * (lam * mu) ** Rational(3, 4) * gap)
    expected = 1 - lam / mu + scale * exp(-gap * t) / sqrt(t**3)
    same((SINGLE.asymptotics(0, 0, t), expected), at=[LOW])


def test_walk_exponential_martingale():
    path = WALK.exponential_martingale(s * Z, t).subs(Function("Z")(t), 0)
    same(
        (-log(path) / t, lam * (exp(s) - 1) + mu * (exp(-s) - 1)),
        (WALK.distribution_at(t, start=0).moment(2), (lam + mu) * t + (lam - mu) ** 2 * t**2),
    )


def test_gamblers_ruin():
    walk = DTMC.from_rules({Z: (-oo, oo)}, STEPS, assuming=[i <= j, j <= k, i < k])
    found, odds = walk.hitting_probability(i, start=j, avoid=k), (1 - p) / p
    points = [{"p": 0.3, "i": 1, "j": start, "k": 5} for start in (1, 2, 5)]
    same((found, (odds ** (j - i) - odds ** (k - i)) / (1 - odds ** (k - i))), at=points)
    same((found, (k - j) / (k - i)), at=[point | {"p": 0.5} for point in points])


def test_birth_with_immigration():
    law = CTMC.birth_death(n * lam + eps, 0, n).distribution_at(t, start=0)
    same(
        (law[n], rf(eps / lam, n) / factorial(n) * exp(-eps * t) * (1 - exp(-lam * t)) ** n),
        (law.mean(), eps * (exp(lam * t) - 1) / lam),
    )


def test_yule_moments():
    law, grown = CTMC.birth_death(n * lam, 0, n).distribution_at(t, start=1), exp(lam * t)
    same(
        (law.mean(), grown),
        (law.moment(2), 2 * grown**2 - grown),
        (law.variance(), grown**2 - grown),
    )


def test_yule_from_several():
    law = CTMC.birth_death(n * alpha, 0, n).distribution_at(y / v, start=x)
    kept = exp(-alpha * y / v)
    same(
        (law[n], binomial(n - 1, x - 1) * kept**x * (1 - kept) ** (n - x)),
        (law.mean(), x / kept),
        at=[{"alpha": 0.5, "y": 3, "v": 2, "x": 2, "n": last} for last in (2, 5)],
    )


def test_explosion_time_variance():
    time = SQUARES.explosion_time(start=0)
    same((time.variance(), pi**4 / (90 * lam**2)), (time.mass(), 1))


def test_linear_extinction():
    same((LINEAR.hitting_probability(0, start=x), Min(1, (mu / lam) ** x)))


def test_linear_birth_death_transform():
    law, grown, w = LINEAR.distribution_at(t, start=1), exp((lam - mu) * t), exp(-r)
    same(
        (
            law.lst(r),
            (mu - lam * w - mu * (1 - w) * grown) / (mu - lam * w - lam * (1 - w) * grown),
        ),
        (law[0], mu * (1 - grown) / (mu - lam * grown)),
        (law.variance(), (lam + mu) / (lam - mu) * grown * (grown - 1)),
    )


def test_critical_birth_death():
    law = LINEAR.distribution_at(t, start=1).subs({mu: lam})
    same((law.pgf(z), 1 - (1 - z) / (1 + lam * t * (1 - z))), (law[0], lam * t / (1 + lam * t)))


def test_overloaded_mm1():
    same(
        (SINGLE.hitting_probability(0, start=k), (mu / lam) ** k),
        (SINGLE.expected_reward(Eq(n, 0), start=0), 1 / (lam - mu)),
        at=[HIGH],
    )


def test_mm1_resolvent():
    pace = lam + mu + theta
    root = (pace - sqrt(pace**2 - 4 * lam * mu)) / (2 * mu)
    same((SINGLE.resolvent(0, n, theta), (1 - root) * root**n / theta))


def test_infinite_server_transient():
    mean = lam * (1 - exp(-mu * t)) / mu
    same(
        (SERVERS.distribution_at(t, start=0)[n], exp(-mean) * mean**n / factorial(n)),
        (
            SERVERS.limiting_distribution(start=0)[n],
            exp(-lam / mu) * (lam / mu) ** n / factorial(n),
        ),
    )


def test_deterministic_si():
    (infected,) = Epidemic(alpha, susceptible=N - 1).mean_field().solve().values()
    (time,) = infected.free_symbols - {alpha, N}
    grown = exp(alpha * N * t)
    same(
        (infected, N / (1 + (N - 1) / grown)),
        (infected.diff(time), alpha * N**2 * (N - 1) * grown / (N - 1 + grown) ** 2),
        (solve(infected - N / 2, time)[0], log(N - 1) / (alpha * N)),
        at=[{"alpha": 0.2, "N": 7, "t": 0.9}],
    )


def test_stochastic_si_duration():
    time = Epidemic(alpha, susceptible=N - 1).duration()
    same(
        (time.mean(), 2 * harmonic(N - 1) / (alpha * N)),
        (time.variance(), (2 * harmonic(N - 1, 2) / N**2 + 4 * harmonic(N - 1) / N**3) / alpha**2),
        at=[{"alpha": 0.2, "N": size} for size in (2, 9)],
    )
    large = {"alpha": 1, "N": 5000}
    assert evaluate(N**2 * time.variance(), large) == approx(float(pi**2 / 3), rel=0.01)


def test_deterministic_sir():
    field = Epidemic(a, b, susceptible=N, infected=x).mean_field()
    susceptible, infected = final = field.final_state()
    same(
        (final[susceptible], -b / a * LambertW(-a * N / b * exp(-a * (N + x) / b))),
        (field.peak(infected), N + x - b / a * (1 + log(a * N / b))),
        at=[{"a": 0.02, "b": 0.5, "N": 90, "x": 3}],
    )


def test_major_outbreak():
    found = Epidemic(a / N, b, susceptible=N, infected=x).major_outbreak_probability()
    same((found, 1 - Min(1, (b / a) ** x)), at=[{"a": 2, "b": rate, "x": 2} for rate in (1, 3)])
    assert subs(found, {a: 1, b: "1/3", x: 1}) == Rational(2, 3)


def test_record_values():
    # The state is the record so far, which a draw of k replaces if it is larger.
    draw = Rule({n: Max(n, k)}, (1 - q) * q**k, over=(k, 0, oo))
    best = DTMC.from_rules({n: (0, oo)}, [draw], assuming=j > i)
    same(
        (best.embedded_chain().rate(i, j), (1 - q) * q ** (j - i - 1)),
        (
            best.rate(i, i) ** (N - 1) * best.rate(i, j),
            (1 - q ** (i + 1)) ** (N - 1) * (1 - q) * q**j,
        ),
        at=[{"q": 0.4, "i": 1, "j": later, "N": 3} for later in (2, 5)],
    )


def test_walk_with_iid_steps():
    coin = DTMC.birth_death(p, 0, n)
    runs = DTMC.from_rules({n: (0, oo)}, [Rule({n: n + j}, (1 - p) * p**j, over=(j, 0, oo))])
    same(
        (coin.transition_probability(i, i + k, m), binomial(m, k) * p**k * (1 - p) ** (m - k)),
        (runs.transition_probability(i, i + k, m), binomial(k + m - 1, k) * (1 - p) ** m * p**k),
        at=[{"p": 0.3, "i": 1, "k": rise, "m": 4} for rise in (0, 3)],
    )


def test_remaining_lifetime_chain():
    renew = Rule({n: k}, (1 - q) * q ** (k - 1), when=Eq(n, 1), over=(k, 1, oo))
    chain = DTMC.from_rules({n: (1, oo)}, [Rule({n: n - 1}, 1), renew])
    same(
        (chain.stationary_distribution()[x], (1 - q) * q ** (x - 1)),
        (chain.return_time(1).mean(), 1 / (1 - q)),
        at=[{"q": 0.4, "x": left} for left in (1, 4)],
    )


def test_walk_first_return():
    time = COIN.return_time(0)
    same(
        (time[2 * N], binomial(2 * N, N) * (p * (1 - p)) ** N / (2 * N - 1)),
        (time.mass(), 1 - Abs(2 * p - 1)),
        at=COINS,
    )
    assert subs(COIN.expected_visits(0, start=0), {p: 0.5}) == oo


def test_two_sex_birth():
    births = [Rule({n: n + 1}, lam * p * n * m), Rule({m: m + 1}, lam * (1 - p) * n * m)]
    chain, e = CTMC.from_rules({n: (1, oo), m: (1, oo)}, births), exp(-lam * t)
    same(
        (chain.transition_probability((1, 1), (2, 1), t), p * (e - e**2)),
        (
            chain.transition_probability((1, 1), (2, 2), t),
            p * (1 - p) * (4 * e / 3 - 2 * e**2 + 2 * e**4 / 3),
        ),
        (chain.hitting_time(Eq(n + m, 5), start=(1, 1)).mean(), (11 - p * (1 - p)) / (6 * lam)),
    )


def test_split_state_queue():
    rules = [
        *(
            Rule({n: 1, m: side}, lam * share, when=Eq(n, 0))
            for side, share in enumerate([p, 1 - p])
        ),
        *(
            Rule({n: 1, m: side}, mu * share, when=Eq(n, 2))
            for side, share in enumerate([r, 1 - r])
        ),
        Rule({n: n + 1, m: 0}, lam, when=n > 0),
        Rule({n: n - 1, m: 0}, mu, when=Eq(n, 1) | (n > 2)),
    ]
    chain = CTMC.from_rules({n: (0, oo), m: (0, 1)}, rules, where=Eq(n, 1) | Eq(m, 0))
    law, back, mixed = chain.stationary_distribution(), chain.reversed(), mu * p + lam * r
    same(
        (law[1, 0], (1 - lam / mu) * lam / mu * mixed / (lam + mu)),
        (back.rate((1, 0), (0, 0)), mu * p * (lam + mu) / mixed),
        (back.rate((1, 0), (2, 0)), lam * r * (lam + mu) / mixed),
        (law[0, 0] * lam * p - law[1, 0] * mu, (1 - lam / mu) * lam**2 * (p - r) / (lam + mu)),
        at=[LOW],
    )
    assert chain.reversibility().condition in (Eq(p, r), Eq(r, p))


def test_burke_departures():
    arrivals, departures = Transitions([(n, n + 1)]), Transitions([(n, n - 1)])
    assert SINGLE.quasi_reversibility(arrivals, departures)
    # So past departures are independent of the state, and come as arrivals do in reversed time.
    count = CTMC.birth_death(SINGLE.reversed().rate(n, n + 1), 0, n).distribution_at(t, start=0)
    poisson = exp(-lam * t) * (lam * t) ** k / factorial(k)
    same(
        (
            count[k] * SINGLE.stationary_distribution()[2],
            poisson * (1 - lam / mu) * (lam / mu) ** 2,
        ),
        (SINGLE.hitting_time(departures, start=5).sf(t), exp(-mu * t)),
        at=[LOW],
    )


def test_bernoulli_feedback():
    network = Network([mu], [[p]], arrivals=[lam])
    rules = [
        Rule({n: n + 1}, lam, label="input"),
        Rule({n: n}, mu * p, when=n > 0, label="input"),
        Rule({n: n - 1}, mu * (1 - p)),
    ]
    chain = CTMC.from_rules({n: (0, oo)}, rules)
    # Just after an input, the others are as in equilibrium.
    after = Geometric(chain.stationary_distribution()[0])
    tail = (mu * p * exp(-mu * t) + (mu * (1 - p) - lam) * exp(-lam * t)) / (mu - lam)
    same(
        (network.throughput(0), lam / (1 - p)),
        (network.sojourn_time().mean(), 1 / (mu * (1 - p) - lam)),
        (chain.hitting_time(Transitions("input"), start=after).sf(t), tail),
        at=[LOW],
    )
