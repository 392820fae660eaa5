"""Solve many hard random problems, and compare each with exact enumeration.

python tests/campaign.py 100000
"""

import argparse
import sys
from collections import Counter

from joblib import Parallel, delayed
from support.disguises import DISGUISES, disguised
from support.oracle import exact_optimum
from support.random_problems import KINDS, random_problem
from support.verdict import fault
from tqdm import tqdm

import hybridmpc as hm

BATCH = 200


def faults(seeds, search):
    """Solve each problem in every disguise."""
    found = []
    for seed in seeds:
        kind, size = list(KINDS)[seed % len(KINDS)], 2 + seed // len(KINDS) % 3
        original, theta = random_problem(kind, seed, size)
        optimum = exact_optimum(original, theta)
        for name in DISGUISES:
            problem, factor = disguised(original, name, seed)
            solution = hm.solve(problem, theta, search=search, time_limit=10)
            if text := fault(problem, theta, solution, optimum, factor=factor, original=original):
                found.append((kind, seed, size, name, text))
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--search", choices=["auto", "plain"], default="auto")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
    results = Parallel(options.jobs, return_as="generator")(
        delayed(faults)(batch, options.search) for batch in batches
    )
    tally = Counter()
    for found in tqdm(results, total=len(batches), disable=None):
        for case in found:
            print(*case, flush=True)
            tally[{"ended": "gave up", "has": "wide"}.get(case[-1].split()[0], "wrong")] += 1
    solves = len(seeds) * len(DISGUISES)
    print(f"{solves} solves: {tally['wrong']} wrong, {tally['gave up']} gave up, ", end="")
    print(f"{tally['wide']} right but with a gap above 1e-7")
    return bool(tally)


if __name__ == "__main__":
    sys.exit(main())
