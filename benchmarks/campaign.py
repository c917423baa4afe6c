"""`verify` on random problems, each once sound and once with a planted error.

python campaign.py FIRST COUNT takes other seeds.
"""

import os
import statistics
import sys
import tempfile
import time

from planted import drawn, is_named

import weakform as wf


def timed(draw):
    start = time.perf_counter()
    try:
        report = wf.verify(draw.weak, against=draw.strong, **draw.options)
    except wf.WeakformError as error:
        report = error
    return report, time.perf_counter() - start


def campaign(first=0, count=200):
    """With an empty cache, so that every module is generated and compiled."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["WEAKFORM_CACHE_DIR"] = folder
        run(first, count)


def run(first, count):
    alarms, caught, named, seconds = 0, 0, 0, {"sound": [], "wrong": []}
    for seed in range(first, first + count):
        sound, wrong, words = drawn(seed)
        (good, before), (bad, after) = timed(sound), timed(wrong)
        seconds["sound"].append(before)
        seconds["wrong"].append(after)
        alarm = isinstance(good, Exception) or not good.passed
        found = not isinstance(bad, Exception) and not bad.passed
        alarms, caught = alarms + alarm, caught + found
        named += (called := found and is_named(bad, words))
        about = f"Seed {seed}, {sound.family.__name__} on {sound.cell} cells:"
        for fault, report in ((alarm, good), (not called, bad)):
            if fault:
                said = getattr(report, "differences", [])[:3] or getattr(report, "cause", report)
                print(
                    about,
                    "false alarm" if report is good else f"{words} not named",
                    said,
                    flush=True,
                )
        if max(before, after) > 10:
            print(about, f"{before:.0f} s and {after:.0f} s", flush=True)
    print(
        "\n| Problems | False alarms | Caught | Named | Median, sound | Median, wrong | Slowest |"
    )
    print("|---|---|---|---|---|---|---|")
    medians = " | ".join(f"{statistics.median(each):.2f} s" for each in seconds.values())
    slowest = max(map(max, seconds.values()))
    print(f"| {count} | {alarms} | {caught} | {named} | {medians} | {slowest:.1f} s |")


if __name__ == "__main__":
    campaign(*map(int, sys.argv[1:]))
