"""How long a first answer takes, as a multiple of the time to import SymPy.

Run `python tests/benchmarks/latency.py`. Each figure is the best of five fresh processes.
"""

import compileall
import re
import subprocess
import sys

import symq

TASKS = {
    "M/M/1/K, derived and typeset": 'derive(Queue("M/M/1/K").system_size).latex()',
    "M/M/c, derived and typeset": 'derive(Queue("M/M/c").system_size).latex()',
    "third moment of the M/G/1 wait": 'derive(Queue("M/G/1").waiting_time().moment, 3)',
    "summary of 10 stations with 200 jobs": (
        "Network({k: Station(k + 2, 1 + k % 3) for k in range(10)}, population=200,"
        " visits={k: 1 + k % 4 for k in range(10)}).summary()"
    ),
    "summary of 5 stations with 3 classes of 10 jobs": (
        "Network({k: Station({r: k + r + 1 for r in range(3)}, discipline='PS') for k in range(5)},"
        " visits={(k, r): 1 + k * r % 3 for k in range(5) for r in range(3)},"
        " population=dict.fromkeys(range(3), 10)).summary()"
    ),
}


def seconds(code):
    timed = f"import time; start = time.perf_counter(); {code}; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", timed])) for _ in range(5))


if __name__ == "__main__":
    compileall.compile_dir(symq.__path__[0], quiet=1)  # as an installation does
    unit = seconds("import sympy")
    print(f"import sympy: {unit:.2f} s. With all imports included:")
    for name, task in TASKS.items():
        used = ", ".join(x for x in symq.__all__ if re.search(rf"(?<![.\w]){x}\(", task))
        print(f"{seconds(f'from symq import {used}; {task}') / unit:5.1f} x  {name}")
