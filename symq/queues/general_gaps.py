"""GI/M/c, through its chain at arrivals, whose law has a geometric tail."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate

from sympy import (
    Add,
    Dummy,
    Expr,
    IndexedBase,
    Max,
    Min,
    Product,
    Range,
    S,
    Sum,
    Symbol,
    binomial,
    exp,
    factorial,
)
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece
from symq.algebra.defined import FixedPoint, fixed_point
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.products import fresh_index, index_symbol
from symq.algebra.ranges import total
from symq.algebra.tidy import neat, product, tidy
from symq.chains.chain import Chain
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw, Image, Profile
from symq.distributions.formulas import Part, Parts
from symq.distributions.setting import Setting
from symq.distributions.sums import as_time
from symq.distributions.wrappers import InTermsOf
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Mean
from symq.queues import embedded
from symq.queues.markovian import wait_and_service
from symq.queues.stages import Stages
from symq.queues.station import Station

_FEW_SERVERS = 4


class GeneralGaps(Station):
    """The laws are worked out in terms of the root xi, and with several servers a constant."""

    @cached_property
    def gap(self) -> Part:
        return Part.of(as_time(self.spec.arrivals[None]), "A")

    @cached_property
    def xi(self) -> Symbol:
        return Symbol(self.name("xi", "sigma").name, positive=True)

    @cached_property
    def n(self) -> Symbol:
        return index_symbol(self.name("n", "m").name, S.Zero)

    @cached_property
    def full_rate(self) -> Expr:
        return self.spec.servers * self.spec.service

    def condition(self, work: Work) -> Boolean:
        return self.stable(work, self.spec.offered / self.spec.servers)

    def chain(self, at: str) -> Chain:
        return embedded.at_arrivals(self) if at == "arrival" else super().chain(at)

    @cached_property
    def root(self) -> tuple[Expr, str]:
        x = Dummy("x", positive=True)
        right = self.gap.law.lst(Symbol("the argument", positive=True))
        right = right.xreplace({Symbol("the argument", positive=True): self.full_rate * (1 - x)})
        return fixed_point(right, x, Str(self.xi.name), self.facts.given(self.condition(Work())))

    @cached_property
    def setting(self) -> Setting:
        setting = self.spec.setting.including(self.xi, *self.values)
        return replace(setting, variables=(self.n,)).given(self.xi < 1, self.condition(Work()))

    # With several servers: Takács's binomial moments.

    @cached_property
    def constant(self) -> Symbol:
        return Symbol(self.name("C", "D").name, positive=True)

    def _phi(self, j: Expr) -> Expr:
        return self.gap.law.lst(j * self.spec.service)

    def _odds(self, j: Expr) -> Expr:
        phi = self._phi(j)
        return phi / (1 - phi)

    @cached_property
    def _products(self) -> list[Expr]:
        ratios = map(self._odds, Range(1, self.spec.servers + 1))
        return list(accumulate(ratios, lambda a, b: product([a, b]), initial=S.One))

    def _running(self, last: Expr) -> Expr:
        if self.spec.servers.is_Integer and last.is_Integer:
            return self._products[last]
        if last.is_Integer:
            return product(map(self._odds, Range(1, last + 1)))
        i = fresh_index(S.One, last, self.spec.servers, names="il")
        return Product(self._odds(i), (i, 1, last))

    def _term(self, j: Expr) -> Expr:
        c, phi = self.spec.servers, self._phi(j)
        share = (c * (1 - phi) - j) / (c * (1 - self.xi) - j)
        if is_zero(c * (1 - self.root[0]) - j, self.facts):  # both vanish: take the limit
            s = Dummy(positive=True)
            share = 1 + self.full_rate * self.gap.law.lst(s).diff(s).subs(s, j * self.spec.service)
        return binomial(c, j) * share / (self._running(j) * (1 - phi))

    @cached_property
    def _terms(self) -> list[Expr]:
        return [self._neat(self._term(j)) for j in Range(1, self.spec.servers + 1)]

    def _neat(self, expr: Expr) -> Expr:
        """With many servers no form is readable, and the search for one is slow."""
        return neat(expr, self.facts) if self.spec.servers <= _FEW_SERVERS else expr

    def _upper_sum(self, first: Expr) -> Expr:
        c = self.spec.servers
        if c.is_Integer and first.is_Integer:
            return Add(*self._terms[first - 1 :])
        j = fresh_index(S.One, first, c, names="jl")
        return Sum(self._term(j), (j, first, c))

    @cached_property
    def values(self) -> dict[Symbol, Expr]:
        root = {self.xi: self.root[0]}
        if self.spec.servers == 1:
            return root
        return {self.constant: self.constant_in_xi.xreplace(root)} | root

    @cached_property
    def constant_in_xi(self) -> Expr:
        return 1 / (1 / (1 - self.xi) + self._upper_sum(S.One))

    def _below(self, n: Expr) -> Expr:
        """The probability that an arrival finds n, fewer than the servers."""
        c = self.spec.servers

        def term(r: Expr) -> Expr:
            return (-1) ** (r - n) * binomial(r, n) * self._running(r) * self._upper_sum(r + 1)

        if c.is_Integer and n.is_Integer:
            return self.constant * self._neat(Add(*map(term, Range(n, c))))
        r = fresh_index(S.Zero, n, c, names="rm")
        return self.constant * Sum(term(r), (r, n, c - 1))

    # The laws in terms of xi.

    @cached_property
    def found(self) -> list[Piece[Expr]]:
        c, n, xi = self.spec.servers, self.n, self.xi
        if c == 1:
            return [Piece(S.Zero, S.Infinity, (1 - xi) * xi**n)]
        head = (
            [Piece(S(i), S(i), self._below(S(i))) for i in range(c - 1)]
            if c.is_Integer
            else [Piece(S.Zero, c - 2, self._below(n))]
        )
        return [*head, Piece(c - 1, S.Infinity, self.constant * xi ** (n - c))]

    def _inner(self, work: Work, names: IndexedBase, segments: list[Piece[Expr]]) -> CountLaw:
        case = Case(self.setting.facts, Profile(tuple(segments), None, S.One))
        law = CountLaw(self.name("N"), self.setting, S.true, (S.Zero, S.Infinity), [case], names)
        work.known[names] = law._at
        return law

    def _outer(self, work: Work, inner: Distribution) -> Distribution:
        condition = self.condition(work)
        work.assume(Facts().given(self.xi < 1).ranging(self.n))
        work.defined |= self.values
        work.known |= {self.constant: self.constant_in_xi} if self.constant in self.values else {}
        work.known |= {} if isinstance(self.root[0], FixedPoint) else {self.xi: self.root[0]}
        Parts([self.gap]).declare(work)
        shown = {
            x: self.constant_in_xi if x == self.constant else v for x, v in self.values.items()
        }
        return InTermsOf(
            inner,
            self.values,
            replace(self.spec.setting, variables=inner._setting.variables),
            condition,
            shown,
        )

    def _arrival_steps(self, work: Work, law: CountLaw) -> Iterator[Step]:
        c, n, xi, p = self.spec.servers, self.n, self.xi, law._names
        k, b, time = (
            index_symbol(self.name("k", "j").name, S.Zero),
            IndexedBase(self.name("b", "d")),
            Symbol(self.gap.name),
        )
        words = "While all servers are busy, {} services end in a gap with the probability {} = {}."
        load = self.full_rate * time
        yield step(
            Sentence(words, k, b[k], Mean(load**k * exp(-load) / factorial(k))), verbatim=True
        )
        words = "So the share {} of arrivals that find {} satisfies {} = {} for {}."
        yield step(
            Sentence(words, p[n], n, p[n], Sum(b[k] * p[n + k - 1], (k, 0, S.Infinity)), n >= c),
            verbatim=True,
        )
        equation = self.gap(self.full_rate - self.full_rate * xi)
        words = (
            "A multiple of {} solves this if {} = {} = {}. The right side is convex and passes "
            "through 1 with the slope {}, so there is one root in (0, 1) exactly if {}."
        )
        per_server = self.spec.offered / c
        yield step(
            Sentence(
                words,
                xi**n,
                xi,
                Sum(b[k] * xi**k, (k, 0, S.Infinity)),
                equation,
                1 / per_server,
                self.condition(Work()),
            )
        )
        root, reason = self.root
        if not self.gap.law._own_name:
            sentence = Sentence(
                "Here that is {} = {}. " + reason,
                xi,
                Parts([self.gap]).put_in(equation, self.facts),
            )
            yield (
                step(sentence + Sentence("."))
                if isinstance(root, FixedPoint)
                else step(sentence + Sentence(":"), equal(xi, root), verbatim=True)
            )
        if c == 1:
            yield step("Normalizing gives", law._statement())
        else:
            words = "The first states and the constant follow from the binomial moments of the law:"
            yield step(
                words,
                [*law._statement(), *equal(self.constant, self.constant_in_xi)],
                theorem="Takacs's theorem",
            )

    def _at_arrivals(self, work: Work) -> CountLaw:
        found = self.sizes(work, "arrival")
        assert isinstance(found, InTermsOf) and isinstance(found._inner, CountLaw)
        return found._inner

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "arrival":
            law = self._inner(work, IndexedBase(self.name("p", "r")), self.found)
            work.add(partial(self._arrival_steps, work, law))
            return self._outer(work, law)
        found, c, n = self._at_arrivals(work), self.spec.servers, self.n
        if at == "departure":
            work.add(
                step("Each level is crossed as often up as down, so departures leave this law too.")
            )
            return self._outer(work, found)
        load = self.spec.offered
        above = [
            Piece(
                x.low + 1,
                x.high + 1,
                load * x.value.xreplace({n: n - 1}) / (c if x.high is S.Infinity else n),
            )
            for x in self.found
        ]
        empty = 1 - Add(
            *(tidy(total([x], n, self.setting.facts), self.setting.facts) for x in above)
        )
        law = self._inner(work, PI, [Piece(S.Zero, S.Zero, empty), *above])
        words = (
            "Level {} is entered from below as often as it is left downwards: {} = {}. So in time,"
        )
        up, down = self.spec.arrival * found._names[n - 1], Min(n, c) * self.spec.service * PI[n]
        work.add(
            lambda: step(
                Sentence(words, n, up, down if c != 1 else self.spec.service * PI[n]),
                law._statement(),
            )
        )
        return self._outer(work, law)

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        size, c, subject = self.sizes(work, at), self.spec.servers, self.name("N_q")
        assert isinstance(size, InTermsOf) and isinstance(size._inner, CountLaw)
        work.add(
            step(Sentence("The number waiting is {} = {}.", subject, Max(size._subject - c, 0)))
        )
        return self._outer(work, Image(subject, size._inner, lambda n: Max(n - c, 0)))

    def _in_stages(self, work: Work, name: str, skipped: Expr) -> Distribution:
        found, subject = self._at_arrivals(work), self.name(name)
        stages = self.n + 1 if skipped == -1 else Max(self.n - skipped, 0)
        words = "For an arrival that finds {}, there are {} stages in {}, each of rate {}."
        work.add(step(Sentence(words, self.n, stages, subject, self.full_rate)))
        return self._outer(work, Stages(subject, found, skipped, S.Infinity, self.full_rate))

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline != "FCFS":
            return super().waiting(work, job)
        return self._in_stages(work, "W", self.spec.servers - 1)

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline != "FCFS":
            return super().sojourn(work, job)
        if self.spec.servers == 1:
            return self._in_stages(work, "T", S.NegativeOne)
        wait = work.use(self.queue.waiting_time)
        assert isinstance(wait, InTermsOf)
        return self._outer(work, wait_and_service(work, self, wait=wait._inner))
