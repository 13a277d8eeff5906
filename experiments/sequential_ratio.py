"""False alarms and delay of the rule |U| > λ |T| against λ and the inhibition N, on Doncarli's example.

The calibrated rule is swept over its own setting, to compare the two at equal false-alarm rates.
"""

import numpy as np
from matplotlib.figure import Figure

from experiments.common import publish
from experiments.sequential_signals import AFTER, BEFORE, ONSET, alarms, delays, simulate
from jaxmon.methods.sequential import CalibratedRule, RatioRule, Settings

RUNS = 1000
RATIOS = (2, 5, 20, 50, 200, 1000, 5000)
INHIBITIONS = (20, 50, 100, 200)
INTERVALS = (300, 1000, 3000, 10_000, 100_000)


def measure(settings, changing, steady):
    """Samples between false alarms; shares with one before the change, found, and "found" with no change."""
    raised, false = alarms(settings, 2, changing), alarms(settings, 2, steady)
    delay = delays(raised, ONSET)
    return {
        "interval": false.size / false.sum() if false.sum() >= 10 else np.nan,
        "early": 100 * raised[:, :ONSET].any(axis=1).mean(),
        "found": 100 * np.mean(delay < 50),
        "chance": 100 * np.mean(delays(false, ONSET) < 50),
        "delay": np.quantile(delay, 0.5, method="higher"),
    }


def cells(point):
    return [
        f"{point['interval']:.0f}".replace("nan", "too few to count"),
        *(f"{point[key]:.1f} %" for key in ("early", "found", "chance")),
        f"{point['delay']:g}".replace("inf", "missed"),
    ]


def draw(ratio, calibrated):
    figure = Figure(figsize=(12, 4), layout="constrained")
    rate, delay, trade = figure.subplots(1, 3)
    for inhibition in INHIBITIONS:
        points = [ratio[inhibition, value] for value in RATIOS]
        rate.loglog(RATIOS, [p["interval"] for p in points], "o-", label=f"ratio, N = {inhibition}")
        delay.loglog(RATIOS, [p["delay"] + 1 for p in points], "o-")
        trade.plot([p["early"] for p in points], [p["found"] for p in points], "o-")
    trade.plot(*([p[key] for p in calibrated.values()] for key in ("early", "found")), "ks-", label="calibrated")
    delay.sharex(rate)
    rate.set(xlabel="λ", ylabel="samples between false alarms")
    delay.set(xlabel="λ", ylabel="median delay + 1 (samples)")
    trade.set(xlabel="runs with a false alarm before the change (%)", ylabel="found within 50 samples (%)")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def main():
    rng = np.random.default_rng(0)
    signals = simulate(rng, [BEFORE, AFTER], [ONSET, ONSET], RUNS), simulate(rng, [BEFORE], [2000], RUNS)
    ratio = {(n, r): measure(Settings(RatioRule(float(r)), n), *signals) for n in INHIBITIONS for r in RATIOS}
    calibrated = {i: measure(Settings(CalibratedRule(float(i)), 50), *signals) for i in INTERVALS}
    header = [
        "samples between false alarms",
        "false alarm before",
        "found within 50",
        "by chance",
        "median delay",
    ]
    tables = [
        (["N", "λ", *header], [[*key, *cells(point)] for key, point in ratio.items()]),
        (["calibrated, set to", *header], [[key, *cells(point)] for key, point in calibrated.items()]),
    ]
    publish("sequential_ratio", tables, draw(ratio, calibrated))


if __name__ == "__main__":
    main()
