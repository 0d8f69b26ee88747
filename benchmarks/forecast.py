"""Width and coverage of the end-of-life forecast's interval, and the error of its estimate.

`python -m benchmarks forecast` uses lives made from formulas. `python -m benchmarks.forecast FOLDER` uses measured
ones: CSV files with the columns cell, age and capacity. A life ends at 80 % of its first capacity.
"""

import argparse
import csv
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure
from procedures.evaluation import Life
from procedures.forecast import MIN_CHECKS, forecast_end_of_life
from procedures.recording import Floats

CHECK_INTERVAL = 50
STAGES = {"first half of life": (0, 0.5), "third quarter": (0.5, 0.75), "last quarter": (0.75, 1)}
Fade = Callable[[Floats], Floats]  # from the share of the life used to the share of the 20 % lost


class Outcome(NamedTuple):
    """One forecast. Its ages are shares of the true life."""

    made_at: float
    earliest: float
    estimate: float
    latest: float
    weight: float  # each life counts the same, however many checks it has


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


def outcomes_of(ages: Floats, values: Floats, end_value: float, end: float) -> list[Outcome]:
    """Make a forecast at each check before the true `end`, from the checks up to that one."""
    found = []
    for count in range(MIN_CHECKS, int((ages < end).sum()) + 1):
        life = Life(
            age_unit="",
            age=ages[count - 1],
            target_age=None,
            next_check_age=np.inf,
            check_ages=ages[:count].tolist(),
            check_values=values[:count].tolist(),
            value_title="",
            end_of_life_value=end_value,
        )
        if forecast := forecast_end_of_life(life):
            found.append(np.array([life.age, forecast.earliest_age, forecast.age, forecast.latest_age or np.inf]) / end)
    return [Outcome(made_at, early, middle, late, 1 / len(found)) for made_at, early, middle, late in found]


def measured_lives(file: Path) -> Iterator[list[Outcome]]:
    """Yield the outcomes of each cell in the file that reached its end."""
    cells = defaultdict(list)
    with file.open(newline="", encoding="utf-8-sig") as lines:
        for row in csv.DictReader(lines):
            cells[row["cell"]].append((float(row["age"]), float(row["capacity"])))
    for checks in cells.values():
        ages, values = np.array(sorted(checks)).T
        end_value = 0.8 * values[0]
        if below := int(np.argmax(values <= end_value)):
            around = [below, below - 1]
            yield outcomes_of(ages, values, end_value, float(np.interp(end_value, values[around], ages[around])))


def _formula_life(fade: Fade, random: np.random.Generator) -> list[Outcome]:
    end = random.uniform(500, 1500)
    ages = np.arange(0, end, CHECK_INTERVAL, dtype=float)
    values = 100 - 20 * fade(ages / end) + random.normal(0, random.uniform(0.1, 0.6), len(ages))
    return outcomes_of(ages, values, 80, end)


def _coverage_pct(outcomes: list[Outcome]) -> float:
    inside = [each.earliest <= 1 <= each.latest for each in outcomes]
    return 100 * float(np.average(inside, weights=[each.weight for each in outcomes]))


def _summary(outcomes: list[Outcome]) -> str:
    _, earliest, estimate, latest, weights = np.array(outcomes).T
    width, error = (
        100 * np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
        for values in (latest - earliest, abs(estimate - 1))
    )
    return (
        f"{len(outcomes):,} forecasts, true end inside {_coverage_pct(outcomes):.0f} %, "
        f"before the interval {100 * np.average(earliest > 1, weights=weights):.0f} %, "
        f"width {width:.0f} %, error {error:.0f} %"
    )


def figure_of(groups: dict[str, list[list[Outcome]]]) -> Figure:
    """Sum up groups of lives: all together, by group, and by how far the life had come."""
    cases = {f"{name}, {len(lives)} lives": [each for life in lives for each in life] for name, lives in groups.items()}
    everything = [each for outcomes in cases.values() for each in outcomes]
    cases |= {name: [each for each in everything if low <= each.made_at < high] for name, (low, high) in STAGES.items()}
    details = [f"{name}: {_summary(outcomes)}" for name, outcomes in {"all": everything, **cases}.items() if outcomes]
    name = f"Forecasts for {sum(map(len, groups.values())):,} lives: true end inside the interval"
    return Figure(name, _coverage_pct(everything), "%", 85, "the interval claims 90 %", at_least=True, details=details)


def measure(quick: bool) -> list[Figure]:
    random, lives = np.random.default_rng(1), 25 if quick else 200
    groups = {kind: [_formula_life(draw(random), random) for _ in range(lives)] for kind, draw in KINDS.items()}
    return [figure_of(groups)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecast", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    try:
        groups = {file.stem: list(measured_lives(file)) for file in sorted(folder.glob("*.csv"))}
    except (KeyError, TypeError, ValueError) as error:
        parser.error(f"each file needs the columns cell, age and capacity, with numbers in the last two ({error})")
    if not any(life for lives in groups.values() for life in lives):
        parser.error(f"no CSV file in {folder} has a cell that falls to 80 % after {MIN_CHECKS} or more checks")
    print(figure_of(groups))


if __name__ == "__main__":
    main()
