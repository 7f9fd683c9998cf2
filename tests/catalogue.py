"""One call of every public computing method. `python tests/catalogue.py` prints the workings."""

import sys

from sympy import exp, oo, symbols

import symq
from symq import (
    BMAP,
    CTMC,
    DTMC,
    Epidemic,
    Erlang,
    Exponential,
    Geometric,
    LossNetwork,
    MulticlassStation,
    Network,
    PhaseType,
    PoissonProcess,
    Queue,
    RenewalProcess,
    Rule,
    SemiMarkovProcess,
    SpatialProcess,
    Station,
    Transitions,
    Uniform,
    derive,
)
from symq.abc import lam, m, mu, n, nu, p, s, t, theta, z

u = symbols("u", positive=True)
UP, DOWN = Transitions([(n, n + 1)]), Transitions([(n, n - 1)])


def on(model, **methods):
    """A value is the arguments, which may end with a dict of keywords, in a list."""
    for name, given in methods.items():
        keywords = given.pop() if isinstance(given, list) else {}
        yield getattr(model, name), tuple(given), keywords


def chains():
    ring = CTMC({(0, 1): lam, (1, 2): mu, (2, 0): nu, (1, 0): nu})
    yield from on(
        ring,
        stationary_distribution=(),
        stationary_distributions=(),
        balance_equations=(),
        reversibility=(),
        reversed=(),
        generator_matrix=(),
        rate=(0, 1),
        communicating_classes=(),
        recurrent_classes=(),
        transient_states=(),
        absorbing_states=(),
        is_irreducible=(),
        period=(),
        canonical_form=(),
        embedded_chain=(),
        uniformized=(),
        restricted=({0, 1},),
        censored=({0, 1},),
        return_time=(0,),
        resolvent=(0, 1, s),
        kolmogorov_equations=(),
        hitting_time=[2, {"start": 0}],
        expected_visits=[0, {"start": 0, "until": 2}],
        expected_reward=[{0: theta}, {"start": 0, "until": 2}],
        check_stationary=([1 / 3] * 3,),
        check_reversal=(ring.stationary_distribution(), ring.reversed()),
    )
    yield from on(CTMC({(0, 1): lam, (1, 0): mu, (1, 2): theta}), visit_count=[1, {"start": 0}])
    switch = CTMC({(0, 1): lam, (1, 0): mu})
    yield from on(
        switch,
        transition_matrix=(t,),
        transition_probability=(0, 1, t),
        distribution_at=[t, {"start": 0}],
        spectrum=(),
        relaxation_time=(),
        joint_probability=[{1: 1, 2: 0}, {"start": 0}],
        lumped=(lambda state: state,),
    )
    game = DTMC([[1, 0, 0], [p / 2, 1 - p, p / 2], [0, 0, 1]])
    yield from on(
        game,
        absorption_probabilities=[{"start": 1}],
        limiting_distribution=[{"start": 1}],
        long_run_average=[{"start": 1}],
        fundamental_matrix=(),
        hitting_probability=[0, {"start": 1}],
        transition_matrix=(2,),
        continuized=(),
    )
    yield from on(
        CTMC.birth_death(lam, mu, n),
        recurrence=(),
        positive_recurrence=(),
        explosion=(),
        drift=(n,),
        foster=(n,),
        martingale=(n, t),
        exponential_martingale=(theta * n, t),
        invariant_measures=(),
        asymptotics=(0, 0, t),
        quasi_reversibility=(UP, DOWN),
    )
    yield from on(CTMC.birth_death(lam, n * mu, n), moment_equations=(), mean_field=())
    yield from on(CTMC.birth_death(lam * 2**n, 0, n), explosion_time=[{"start": 0}])
    yield from on(CTMC.birth_death(lam, 0, n), no_collision_probability=([0, 1], [1, 2], t))
    rules = [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, mu), Rule({m: m - 1}, nu)]
    yield from on(
        CTMC.from_rules({n: (0, oo), m: (0, oo)}, rules), partial_balance=(), product_form=()
    )
    yield from on(switch.balance_equations(), solve=())
    blocks = Queue(arrival=lam, service=Erlang(2, 2 * mu)).chain()
    yield from on(
        blocks,
        rate_matrix=(),
        g_matrix=(),
        u_matrix=(),
        level_vector=(1,),
        stability_condition=(),
        stationary_distribution=(),
        positive_recurrence=(),
    )


def laws():
    yield from on(
        Queue("M/M/1/K").system_size(),
        pmf=(n,),
        cdf=(1,),
        sf=(1,),
        pgf=(z,),
        mean=(),
        moment=(2,),
        probability=(n >= 1,),
        expectation=(2 * n,),
        marginal=(n + 1,),
    )
    yield from on(Queue("M/M/1").sojourn_time(), quantile=(0.5,))
    yield from on(Exponential(lam) + Exponential(mu), pdf=(t,), lst=(s,), variance=())
    yield from on(
        CTMC({(0, 1): lam, (0, 2): mu}).hitting_time(1, start=0), mass=(), given_finite=()
    )
    yield from on(symq.Discrete({0: p, 2: 1 - p}), vector=())
    yield from on(PhaseType([1, 0], [[-lam, lam], [0, -mu]]), phase_times=())
    yield from on(
        symq,
        arrivals_during=(Erlang(2, mu), lam),
        first_to_ring=(lam, mu),
        minimum=(lam, mu),
        maximum=(lam, mu),
        order_statistic=(2, 3, lam),
        random_sum=(Geometric(p), mu),
        residual_life=(Erlang(2, mu),),
        from_lst=(mu / (mu + s), s),
        from_pgf=(1 - p + p * z, z),
        from_pdf=(mu * exp(-mu * u), u),
        erlang_b=(2, lam),
        erlang_c=(2, lam),
        erlang_identities=(),
        halfin_whitt=(),
        littles_law=[{"size": theta, "rate": lam}],
        check_semigroup=([[exp(-lam * t), 1 - exp(-lam * t)], [0, 1]], t),
    )


def queues():
    yield from on(
        Queue("M/M/2/3"),
        system_size=(),
        queue_size=(),
        waiting_time=(),
        sojourn_time=(),
        blocking_probability=(),
        delay_probability=(),
        throughput=(),
        utilization=(),
        summary=(),
        busy_period=(),
    )
    yield from on(
        Queue(arrival=lam, service=Erlang(2, 2 * mu)),
        mean_waiting_time=(),
        served_in_busy_period=(),
        stability_condition=(),
        rate_matrix=(),
        g_matrix=(),
        level_vector=(1,),
        level_pgf=(z,),
        block=[1, {"at": "departure"}],
    )
    yield from on(Queue("M/M/oo"), system_size_at=(t,))
    shop = Network(
        {"cpu": Station(mu), "disk": Station(nu)},
        {("cpu", "disk"): p / 2, ("disk", "cpu"): 1},
        arrivals={"cpu": lam},
    )
    yield from on(
        shop,
        traffic_equations=(),
        stationary_distribution=(),
        stability_condition=(),
        throughput=("cpu",),
        utilization=("disk",),
        system_size=("cpu",),
        sojourn_time=("cpu",),
        exit_rates=(),
        reversed=(),
        summary=(),
    )
    yield from on(
        Network([Station(mu), Station(nu)], visits=[1, 1], population=2),
        normalizing_constant=(),
        convolution_table=(),
        mean_value_analysis=(),
        approximate_mva=(),
    )
    yield from on(
        LossNetwork(2, {"a": 1, "b": 2}, {"a": lam, "b": mu}),
        blocking_probability=("a",),
        occupancy=(),
        stationary_distribution=(),
    )
    yield from on(
        MulticlassStation({"a": lam, "b": theta}, mu),
        class_counts=(),
        quasi_reversibility=(),
        reversibility=(),
        system_size=(),
        word_probability=("ab",),
    )


def processes():
    yield from on(
        PoissonProcess(lam),
        rate=(),
        count=(t,),
        gap=(),
        arrival_time=(2,),
        arrival_density=(t, 2),
        joint_probability=({s: 1, t: 2},),
        likelihood_ratio=(mu, t, n),
        sum_over_points=(u, u, t),
    )
    yield from on(
        RenewalProcess(Exponential(lam) + Exponential(mu)),
        rate=(),
        count=(t,),
        gap=(),
        arrival_time=(2,),
        renewal_function=(t,),
        renewal_density=(t,),
        renewal_transform=(s,),
        renewal_solution=(t,),
        intensity=(u,),
        age=(),
        residual_time=(t,),
        covering_interval=(),
        lattice=(),
        blackwell_limit=(u,),
        key_renewal_limit=(exp(-t),),
        reward_rate=(theta,),
        wald=(3,),
    )
    yield from on(
        SemiMarkovProcess.alternating(Erlang(2, lam), mu),
        embedded_chain=(),
        holding_time=("on",),
        mean_stay=("on",),
        kernel=("on", "off", t),
        long_run_average=(),
        limiting_distribution=(),
        reward_rate=({"on": theta},),
        regenerative_limit=({"on": exp(-lam * t)},),
        hitting_probability=["off", {"start": "on"}],
        hitting_time=["off", {"start": "on"}],
        return_time=("on",),
        resolvent=("on", "on", s),
    )
    yield from on(SemiMarkovProcess.alternating(lam, mu), transition_probability=("on", "on", t))
    yield from on(
        BMAP([[[-lam, lam], [0, -mu]], [[0, 0], [mu, 0]]]),
        rate=(),
        count=(t,),
        count_matrix=(0, t),
        count_transform=(1, t),
        gap=(),
        gap_correlation=(),
    )
    yield from on(
        SpatialProcess(PoissonProcess(lam), Uniform(0, 2)),
        joint_probability=({(0, 1): 1, (1, 2): 0}, t),
        covariance=((0, 1), (1, 2), t),
        mean_present=((0, 1), mu),
    )
    yield from on(
        Epidemic(lam, mu, susceptible=2),
        duration=(),
        final_size=(),
        mean_field=(),
        reproduction_number=(),
        major_outbreak_probability=(),
    )


def calls():
    return [call for group in (chains, laws, queues, processes) for call in group()]


def name_of(call):
    return call[0].__qualname__


if __name__ == "__main__":
    step = -1 if sys.argv[1:] == ["backwards"] else 1
    workings = [
        f"{name_of(call)}\n{derive(call[0], *call[1], **call[2])}" for call in calls()[::step]
    ]
    sys.stdout.buffer.write("\n\n".join(workings[::step]).encode())
