"""How often the error bar of `converge` covers a known answer, and how wide it is."""

import statistics
import sys
import time

from known_answers import studied


def error_bars(first=0, count=120):
    covered, ratios, seconds = {True: [], False: []}, [], []
    for seed in range(first, first + count):
        start = time.perf_counter()
        name, found, truth = studied(seed)
        seconds.append(time.perf_counter() - start)
        error = abs(found.value - truth)
        covered[found.passed].append(error <= found.error)
        ratios += [found.error / (error or 1e-300)] * found.passed
        if error > found.error or not found.passed:
            print(
                f"Seed {seed}, {name}: {error:.1e} in {found.error:.1e}. {found.cause[:60]}",
                len(found.table),
                round(seconds[-1], 1),
                flush=True,
            )
    print("\n| Problems | Passed | Covered, of those | Of the others | Bar over error | Time |")
    print("|---|---|---|---|---|---|")
    shares = " | ".join(f"{sum(each)} of {len(each)}" for each in covered.values())
    medians = f"{statistics.median(ratios):.1f} | {statistics.median(seconds):.1f} s"
    print(f"| {count} | {len(ratios)} | {shares} | {medians} |")


if __name__ == "__main__":
    error_bars(*map(int, sys.argv[1:3]))
