"""A slice of the campaigns in benchmarks/."""

import statistics
import sys

import pytest
from samples import ROOT

import weakform as wf

sys.path.append(str(ROOT / "benchmarks"))

from known_answers import FAMILIES, studied  # noqa: E402
from planted import drawn, is_named  # noqa: E402


@pytest.mark.parametrize("seed", range(16, 46))
def test_no_false_alarm_and_the_error_is_named(seed):
    sound, wrong, words = drawn(seed)
    good, bad = (
        wf.verify(each.weak, against=each.strong, backend="numpy", **each.options)
        for each in (sound, wrong)
    )
    assert good.passed, good
    assert not bad.passed and is_named(bad, words), bad


def test_error_bars_cover_the_truth_and_are_tight():
    found = [studied(seed)[1:] for seed in range(2 * len(FAMILIES))]
    ratios = [each.error / abs(each.value - truth) for each, truth in found if each.passed]
    assert len(ratios) >= 20 and min(ratios) >= 1 and statistics.median(ratios) < 10
