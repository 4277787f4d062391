"""Accuracy of the scan diagnosers and of the edge filter, on scans from PVMismatch.

Run as `python -m benchmarks.scans`. Each site has its own baseline of 40 scans, so the figures include its error.
"""

import argparse
from collections import Counter, defaultdict

import numpy as np

from benchmarks.scans_pvmismatch import Trial, trial
from benchmarks.scans_rules import rule_faults
from pvsentry.classifiers.scans.diagnoser import METHODS
from pvsentry.curves.learning import learn_baseline
from pvsentry.model.scans import ScanVerdict
from pvsentry.pipeline.diagnosis import diagnose_scans

ORDINARY_MODULES = (16, 12, 20, 16)
FAINT_SITES = 4


def judge(trials: list[Trial]) -> dict[tuple[str, str], list[ScanVerdict]]:
    verdicts = defaultdict(list)
    for site in trials:
        for reference, baseline in (("baseline", learn_baseline(site.healthy, site.plant)), ("datasheet", None)):
            for method in METHODS:
                verdicts[method, reference] += diagnose_scans(site.scans, site.plant, baseline, method=method)
    return verdicts


def report(title: str, trials: list[Trial]) -> None:
    states = [state for site in trials for state in site.states]
    verdicts = judge(trials)
    named = {key: [set(verdict.faults) for verdict in own] for key, own in verdicts.items()}
    named["key-point rules", "baseline"] = [row for site in trials for row in rule_faults(site.scans, site.healthy)]
    single, healthy = np.array([len(state) < 2 for state in states]), np.array([not state for state in states])
    print(f"\n{title}: {len(states):,} scans")
    print(f"{'method':16} {'reference':10} {'exact':>7} {'single':>7} {'alarms':>7} {'sure':>7}  commonest misses")
    for (method, reference), found in sorted(named.items(), key=lambda item: item[0][1]):
        right = np.array([faults == set(state) for faults, state in zip(found, states, strict=True)])
        misses = Counter("+".join(state) or "healthy" for state, ok in zip(states, right, strict=True) if not ok)
        sure = [verdict.confidence for verdict in verdicts.get((method, reference), [])]
        print(
            f"{method:16} {reference:10} {right.mean():7.1%} {right[single].mean():7.1%}"
            f" {1 - right[healthy].mean():7.1%}"
            f" {f'{np.mean(sure):.1%}' if sure else '-':>7}  {dict(misses.most_common(2))}"
        )
    for reference in ("baseline", "datasheet"):
        kept = np.array([verdict.passed_edge_filter for verdict in verdicts["xgboost", reference]])
        print(
            f"edge filter, {reference}: keeps back {kept[healthy].mean():.1%} of healthy, "
            f"{kept[~healthy].mean():.2%} of faulty"
        )
    report_sizes(trials, verdicts["xgboost", "baseline"])


def report_sizes(trials: list[Trial], verdicts: list[ScanVerdict]) -> None:
    errors = defaultdict(list)
    for damage, verdict in zip((damage for site in trials for damage in site.damage), verdicts, strict=True):
        truths = {
            "shorted_modules": damage.shorted_substrings / 3,
            "added_ohms": damage.ohms,
            "soiling_fraction": damage.soiling,
        }
        for name, truth in truths.items():
            if truth and (size := getattr(verdict.sizes, name)) is not None:
                errors[name].append(abs(size - truth))
    print("mean error of sizes:", ", ".join(f"{name} {np.mean(values):.3f}" for name, values in errors.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=50, help="scans of each state at each site")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    first = 10 * options.seed
    report(
        "Ten single and compound states",
        [trial(first + site, options.each, modules=modules) for site, modules in enumerate(ORDINARY_MODULES)],
    )
    report(
        "Faint faults in 16 modules", [trial(first + 5 + site, options.each, faint=True) for site in range(FAINT_SITES)]
    )


if __name__ == "__main__":
    main()
