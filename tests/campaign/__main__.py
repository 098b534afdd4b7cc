"""The safety campaign: python -m tests.campaign RUNS [FIRST_SEED]"""

import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from rich.progress import track

from tests.campaign.judge import judge


def move_to_own_folder(scratch):
    os.chdir(tempfile.mkdtemp(dir=scratch))


def main(runs, first_seed=0):
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(initializer=move_to_own_folder, initargs=[scratch]) as pool,
    ):
        results = pool.map(judge, range(first_seed, first_seed + runs), chunksize=5)
        verdicts = list(track(results, "Running", total=runs, transient=True))
    broken = [verdict for verdict in verdicts if verdict.broken]
    for verdict in broken:
        print(f"seed {verdict.seed}: {'; '.join(verdict.broken)}")
    longest = max(verdict.longest_past for verdict in verdicts)
    unstoppable = sum(verdict.unstoppable for verdict in verdicts)
    print(f"{runs} runs: {dict(Counter(verdict.status for verdict in verdicts))}")
    print(f"Longest past a limit on sound links and sensors: {longest:.2f} s")
    print(f"Past a limit with a stuck or unreachable output: {unstoppable} runs")
    print(f"Broken promises: {len(broken)} runs")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
