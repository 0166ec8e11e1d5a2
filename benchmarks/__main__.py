"""python -m benchmarks [NAME [ARGUMENTS]]. Run them on a quiet machine.

speed                 multiples of the NumPy yardstick; the default
kernels               scenarios per second against an earlier commit's; --against COMMIT
waits                 whole commands against an earlier commit's; --against COMMIT
pages                 large reports: size and time to open; how soon the app answers
precision             time to a precision, contributions, rank
terms                 what loan terms cost per scenario
capital               its time against a run's, and whether its errors are honest
quarter               explain: its time, resolution and errors; the memory of saving scenarios
scale                 up to ten million firms and a billion scenarios
extremes              huge pools, dense networks, long horizons, Ctrl-C
limits                input just past each limit, under a cap on memory
variance              what importance sampling gains
coverage              whether the 95 % intervals are honest
rare_names            the same, on books with very rare, very large names
uplift                the published uplift tables, recomputed
reading               large files
ledger                links from ten million payments
infection             the exact aggregation against direct convolution
calibration_coverage  whether calibration's intervals are honest
"""

import runpy
import sys
from pathlib import Path

name, *sys.argv[1:] = sys.argv[1:] or ["speed"]
if name.startswith("_") or not Path(__file__).with_name(f"{name}.py").exists():
    sys.exit(__doc__)
runpy.run_module(f"benchmarks.{name}", run_name="__main__")
