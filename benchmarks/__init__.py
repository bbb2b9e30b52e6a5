"""Speed and memory, as ratios against baselines run in turn on the same machine.

`__main__` names the module of each part. The daemon runs as shipped on one CPU, and whatever drives
it has the other. A cost is the daemon's CPU time, with its system calls. A ratio is the median of
the ratios of runs that were taken in turns with the baseline, so it need not equal the ratio of the
two figures beside it. Workloads are seeded. `harness` raises `max_behind_ms` and `frozen_after_ms`
to ten minutes, so those guards run but hold nothing.
"""
