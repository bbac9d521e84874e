"""python -m benchmarks.responses accuracy | coefficients | prediction | time

All but the first need R with MASS, mgcv, sandwich and survival.
"""

import argparse

from benchmarks.responses import beside_r, simulated

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=["accuracy", "coefficients", "prediction", "time"])
parser.add_argument("--half", choices=["tuning", "report"], default="report")
parser.add_argument("--studies", type=int, default=200, help="of each family")
parser.add_argument("--workers", type=int)

if __name__ == "__main__":
    options = parser.parse_args()
    if options.part == "accuracy":
        simulated.accuracy(options.half, options.studies, options.workers)
    else:
        getattr(beside_r, options.part)()
