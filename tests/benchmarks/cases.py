"""How long symq takes for each worked case. Run `python tests/benchmarks/cases.py`.

The stack is sampled, so that the time which a test spends on checking the answer does not count.
"""

import signal
import time
from collections import Counter
from pathlib import Path
from statistics import median

import pytest
from latency import seconds

import symq


class Sampler:
    def __init__(self):
        self.spent, self.case, self.last = Counter(), None, time.perf_counter()

    def sample(self, _, frame):
        before, self.last = self.last, time.perf_counter()
        while frame and not frame.f_code.co_filename.startswith(symq.__path__[0]):
            frame = frame.f_back
        if self.case:
            self.spent[self.case] += (self.last - before) * bool(frame)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item):
        self.case = item.name
        try:
            return (yield)
        finally:
            self.case = None


if __name__ == "__main__":
    unit, sampler = seconds("import sympy"), Sampler()
    signal.signal(signal.SIGALRM, sampler.sample)
    signal.setitimer(signal.ITIMER_REAL, 0.002, 0.002)
    files = sorted(Path(__file__).parents[1].glob("test_*_cases.py"))
    pytest.main(["-q", "-n0", *map(str, files)], [sampler])
    signal.setitimer(signal.ITIMER_REAL, 0)
    print(
        f"In units of import sympy, {unit:.2f} s, the median is "
        f"{median(sampler.spent.values()) / unit:.2f}."
    )
    for name, spent in sampler.spent.most_common(12):
        print(f"{spent / unit:5.1f}  {name}")
    print(
        f"import symq takes {seconds('import symq') / unit:.2f}, and with a first model "
        f"{seconds('from symq import CTMC') / unit:.2f}."
    )
