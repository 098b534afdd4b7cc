"""The safety campaign: python -m tests.campaign SCENARIOS [FIRST_SEED]"""

import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from rich.progress import track

from tests.campaign.judge import judge


def move_to_own_folder(scratch):
    os.chdir(tempfile.mkdtemp(dir=scratch))


def main(scenarios, first_seed=0):
    verdicts = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(initializer=move_to_own_folder, initargs=[scratch]) as pool,
    ):
        results = pool.map(judge, range(first_seed, first_seed + scenarios), chunksize=10)
        for verdict in track(results, "Running", total=scenarios, transient=True):
            verdicts.append(verdict)
            if verdict.broken:
                print(f"seed {verdict.seed}: {'; '.join(verdict.broken)}", flush=True)
    statuses = Counter(status for verdict in verdicts for status in verdict.statuses)
    mistakes = Counter(verdict.mistake for verdict in verdicts if verdict.mistake)
    longest = max(verdict.longest_past for verdict in verdicts)
    unstoppable = sum(verdict.unstoppable for verdict in verdicts)
    false_trips = sum(verdict.false_trips for verdict in verdicts)
    sound_runs = sum(verdict.sound_runs for verdict in verdicts)
    broken = sum(bool(verdict.broken) for verdict in verdicts)
    print(f"{statuses.total()} runs in {scenarios} scenarios: {dict(statuses)}")
    print(f"Racks with a mistake: {dict(mistakes)}")
    print(f"Longest past a limit on sound links and sensors: {longest:.2f} s")
    print(f"Past a limit with a stuck or unreachable output: {unstoppable} runs")
    print(f"False trips: {false_trips} in {sound_runs} sound runs")
    print(f"Sound runs that did pass a limit: {sum(each.true_trips for each in verdicts)}")
    print(f"Broken promises: {broken} scenarios")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
