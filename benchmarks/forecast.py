"""Error and interval coverage of the end-of-life forecast, on simulated lives.

The lives follow other formulas than the curves that the forecast fits, except for the gradual ones.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.figures import Figure
from procedures.evaluation import Life
from procedures.forecast import forecast_end_of_life
from procedures.recording import Floats

CHECK_INTERVAL = 50
Fade = Callable[[Floats], Floats]  # from the share of the life used to the share of the 20 % lost


def _gradual(random: np.random.Generator) -> Fade:
    root_share = random.uniform(0, 1)
    return lambda used: root_share * np.sqrt(used) + (1 - root_share) * used


def _formation(random: np.random.Generator) -> Fade:
    gain, exponent = random.uniform(0.1, 0.3), random.uniform(1, 2)
    return lambda used: (1 + gain) * used**exponent - gain * (1 - np.exp(-used / 0.05))


def _rounded_knee(random: np.random.Generator) -> Fade:
    share, rate = random.uniform(0.3, 0.7), random.uniform(5, 15)
    return lambda used: (1 - share) * used**0.75 + share * np.expm1(rate * used) / np.expm1(rate)


def _sharp_knee(random: np.random.Generator) -> Fade:
    share, onset = random.uniform(0.3, 0.7), random.uniform(0.6, 0.9)
    return lambda used: (1 - share) * used + share * np.maximum(used - onset, 0) / (1 - onset)


KINDS = {"gradual": _gradual, "formation gain": _formation, "rounded knee": _rounded_knee, "sharp knee": _sharp_knee}


def _life_so_far(fade: Fade, end: float, used: float, random: np.random.Generator) -> Life:
    ages = np.arange(0, used * end, CHECK_INTERVAL, dtype=float)
    values = 100 - 20 * fade(ages / end) + random.normal(0, random.uniform(0.1, 0.6), len(ages))
    return Life(
        age_unit="cycles",
        age=ages[-1],
        target_age=None,
        next_check_age=ages[-1] + CHECK_INTERVAL,
        check_ages=ages.tolist(),
        check_values=values.tolist(),
        value_title="Capacity / %",
        end_of_life_value=80.0,
    )


def measure(quick: bool) -> list[Figure]:
    random, lives = np.random.default_rng(1), 25 if quick else 200
    cases, all_inside = [], []
    for kind, draw in KINDS.items():
        for used in (0.5, 0.8):
            errors_pct, inside, widths_pct = [], [], []
            for _ in range(lives):
                end = random.uniform(500, 1500)
                if forecast := forecast_end_of_life(_life_so_far(draw(random), end, used, random)):
                    latest = forecast.latest_age or np.inf
                    errors_pct.append(100 * (forecast.age / end - 1))
                    inside.append(forecast.earliest_age <= end <= latest)
                    widths_pct.append(100 * (latest - forecast.earliest_age) / end)
            all_inside += inside
            cases.append(
                f"{kind}, at {used:.0%} of life: error {np.median(errors_pct):+.0f} %, "
                f"absolute error {np.median(np.abs(errors_pct)):.0f} %, interval width {np.median(widths_pct):.0f} %, "
                f"true end inside {100 * np.mean(inside):.0f} %"
            )
    name = f"Forecasts for {len(cases) * lives:,} lives: true end inside the interval"
    coverage_pct = 100 * float(np.mean(all_inside))
    return [Figure(name, coverage_pct, "%", 85, "the interval claims 90 %", at_least=True, details=cases)]
