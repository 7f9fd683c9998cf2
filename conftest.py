import os

os.environ.setdefault("MPLBACKEND", "Agg")  # no test opens a window

collect_ignore = ["tests/benchmarks"]
