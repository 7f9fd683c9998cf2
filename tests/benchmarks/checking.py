"""How often and how fast `check` decides. Run `python tests/benchmarks/checking.py`."""

import sys
import time
from collections import Counter
from pathlib import Path
from statistics import median

from symq import check

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from latency import seconds
    from worked_answers import verdicts_due

    tally, times = Counter(), []
    for answer, working, right in list(verdicts_due()):
        start = time.perf_counter()
        feedback = check(answer, working)
        times.append(time.perf_counter() - start)
        tally["equal" if right else "unequal", feedback.status, "proved" * feedback.proved] += 1
        if feedback.status != ("correct" if right else "incorrect"):
            print(f"{answer} against {working.result}:\n{feedback}\n")
    for kinds, count in sorted(tally.items()):
        print(f"{count:5}", *kinds)
    unit = seconds("import sympy")
    print(
        f"{len(times)} verdicts. Median {median(times) * 1000:.0f} ms, slowest {max(times):.1f} s."
    )
    print(f"The median is {median(times) / unit:.3f} times import sympy.")
