"""False alarms and power when temperature moves the modes: python -m experiments.weather [REFERENCES]

Between −10 and 30 °C, the springs of the 8-mass chain stiffen or soften, each at its own rate.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np

import jaxmon
from experiments.common import CHAIN, percent, publish, undamped_modes

HEALTHY_RECORDS, RECORDS = 50, 50
RATES = np.array([0.075, 0.07, 0.06, 0.055, 0.045, 0.04, 0.03, 0.025])  # Of stiffness, over half the range.


def structure(temperature, damage=0.0):
    factors = (1 - RATES * (temperature - 10) / 20) * (1 + damage * np.eye(8)[2])
    return CHAIN.structure({f"spring {i + 1}": factor - 1 for i, factor in enumerate(factors)})


def day(rng, damage=0.0):
    temperature = rng.uniform(-10, 30)
    return CHAIN.record(CHAIN.system(structure(temperature, damage)), rng), {"temperature": temperature}


def main(references=20):
    warnings.filterwarnings("ignore", "temperature is", jaxmon.JaxmonWarning)
    rng, alarms = np.random.default_rng(4), defaultdict(list)
    for _ in range(references):
        records, conditions = map(list, zip(*(day(rng) for _ in range(HEALTHY_RECORDS)), strict=True))
        fitted = {
            "uncorrected: one record at 10 °C": jaxmon.fit(CHAIN.baseline(rng), fs=CHAIN.fs),
            "50 records, scatter only": jaxmon.fit(records, fs=CHAIN.fs),
            "50 records, with temperature": jaxmon.fit(records, fs=CHAIN.fs, conditions=conditions),
        }
        for damage, count in ((0.0, RECORDS), (-0.05, RECORDS // 5)):
            for record, weather in (day(rng, damage) for _ in range(count)):
                for name, reference in fitted.items():
                    result = jaxmon.check(
                        reference, record, alpha=0.05, conditions=weather if reference.effects else None
                    )
                    alarms[name, damage].append(result.alarm)
    swing = 100 * (undamped_modes(structure(-10))[0] / undamped_modes(structure(10))[0] - 1)
    rows = [[name, percent(alarms[name, 0.0]), percent(alarms[name, -0.05])] for name in fitted]
    tables = [
        (["reference", "false alarms at α = 5 %", "spring 3, −5 %: found"], rows),
        (["mode", *range(1, 9)], [["swing, ± %", *(f"{value:.1f}" for value in swing)]]),
    ]
    publish("weather", tables)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
