"""How long a first answer takes, as a multiple of the time to import SymPy.

Run `python tests/benchmarks/latency.py`. Each figure is the best of five fresh processes.
"""

import subprocess
import sys

TASKS = {
    "M/M/1/K, derived and typeset": 'derive(Queue("M/M/1/K").system_size).latex()',
    "M/M/c, derived and typeset": 'derive(Queue("M/M/c").system_size).latex()',
    "third moment of the M/G/1 wait": 'derive(Queue("M/G/1").waiting_time().moment, 3)',
}


def seconds(code):
    timed = f"import time; start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(5))


if __name__ == "__main__":
    unit = seconds("import sympy")
    print(f"import sympy: {unit:.2f} s. With all imports included:")
    for name, task in TASKS.items():
        print(f"{seconds('from symq import *; ' + task) / unit:5.1f} x  {name}")
