"""Error and interval coverage of the end-of-life forecast, on simulated lives.

The lives follow other formulas than the curves that the forecast fits, except for the gradual ones.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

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


def _row(name: str, value: float, target: str = "", met: bool = True) -> dict[str, Any]:
    return {"name": f"Forecast, {name}", "value": round(float(value), 1), "target": target or "none", "met": bool(met)}


def measure(quick: bool) -> list[dict[str, Any]]:
    random = np.random.default_rng(1)
    rows, all_inside = [], []
    for kind, draw in KINDS.items():
        for used in (0.5, 0.8):
            errors_pct, inside, widths_pct = [], [], []
            for _ in range(25 if quick else 200):
                end = random.uniform(500, 1500)
                if forecast := forecast_end_of_life(_life_so_far(draw(random), end, used, random)):
                    latest = forecast.latest_age or np.inf
                    errors_pct.append(100 * (forecast.age / end - 1))
                    inside.append(forecast.earliest_age <= end <= latest)
                    widths_pct.append(100 * (latest - forecast.earliest_age) / end)
            all_inside += inside
            case = f"{kind}, at {used:.0%} of life"
            rows += [
                _row(f"{case}: median error / %", np.median(errors_pct)),
                _row(f"{case}: median absolute error / %", np.median(np.abs(errors_pct))),
                _row(f"{case}: median interval width / %", np.median(widths_pct)),
                _row(f"{case}: ends inside the interval / %", 100 * np.mean(inside)),
            ]
    coverage_pct = 100 * np.mean(all_inside)
    return [_row("all lives: ends inside the 90 % interval / %", coverage_pct, "≥ 85", coverage_pct >= 85), *rows]


if __name__ == "__main__":
    for row in measure(quick=False):
        print(f"{row['name']}: {row['value']}")
