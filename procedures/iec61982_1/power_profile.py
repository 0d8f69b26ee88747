"""The power that the tests of clauses 6 and 7 draw, and the check that it was drawn."""

import re
from typing import Annotated, Self

from pydantic import model_validator

from procedures.analysis.following import profile_followed
from procedures.analysis.tolerances import power_within
from procedures.charge_methods import Positive
from procedures.checks import Check
from procedures.errors import InputError
from procedures.history import History, Stretch
from procedures.history.discharges import PLAINLY_DIFFERENT
from procedures.history.phases import LONGEST_PULSE_S
from procedures.history.profiles import load_runs, pulsed_runs
from procedures.iec61982_1.microcycles import peak_period_s, peaks_of
from procedures.iec61982_1.parameters import Part1Parameters
from procedures.iec61982_1.transients import settles_in_time
from procedures.judging import condition, fold
from procedures.parameters import About, Source
from procedures.plans.profiles import PROFILE_A, PROFILE_B, Shape, power_pulses
from procedures.steps import HOUR_S, Pulse

POWER_TOLERANCE_PCT = 2.0
_NAMED = {"a": PROFILE_A, "b": PROFILE_B}
_STEP = re.compile(r"([1-9]\d{0,4}) *s? +(?:rest|([cd]) *(\d{1,3}(?:\.\d+)?) *%?)")
_FORM = "A or B for a profile of IEC 62660-1, or steps in seconds and per cent, as in: 20 rest, 10 D 100, 5 C 25"


def parse_profile(text: str) -> Shape:
    text = text.strip().lower()
    if text in _NAMED:
        return _NAMED[text]
    shape = []
    for step in re.split(r"\s*[,;\n]\s*", text):
        if not (match := _STEP.fullmatch(step)):
            raise InputError(f"{step!r} is not a step; give {_FORM}", field="power_profile")
        shape.append((float(match[1]), float(match[3] or 0) * (-1 if match[2] == "d" else 1)))
    if sum(seconds * share for seconds, share in shape) >= 0 or next(share for _, share in shape if share) > 0:
        raise InputError("must discharge first, and take out more than it puts back", field="power_profile")
    if any(share > 0 and seconds > LONGEST_PULSE_S for seconds, share in shape):
        raise InputError(f"a charge step may last {LONGEST_PULSE_S:g} s at most", field="power_profile")
    return shape


class PowerParameters(Part1Parameters):
    test_power_w: Annotated[
        Positive | None,
        About("Test power", "W", help="100 % of a profile. A rig needs it; a file's power is checked only with it."),
    ] = None
    power_profile: Annotated[str | None, About("Power profile", source=Source.AGREED, help=f"{_FORM}.")] = None

    @model_validator(mode="after")
    def _profile_can_be_read(self) -> Self:
        parse_profile(self.power_profile or "A")
        return self

    @property
    def shape(self) -> Shape:
        return parse_profile(self.power_profile or "A")

    @property
    def power_w(self) -> float:
        if self.test_power_w is None:
            raise InputError("Running this test needs test_power_w.", field="test_power_w")
        return self.test_power_w

    def pulses(self) -> tuple[Pulse, ...]:
        return power_pulses(self.shape, self.power_w, ceiling_v=self.terminal_ceiling_v())

    @property
    def steady_power_w(self) -> float | None:
        """The power of a discharge without pulses: the test power, or the one level of the stated profile."""
        shares_pct = {share for _, share in self.shape} if self.power_profile else {-100.0}
        return -self.test_power_w * shares_pct.pop() / 100 if self.test_power_w and len(shares_pct) == 1 else None

    @property
    def longest_step_s(self) -> float:
        return max(seconds for seconds, _ in self.shape)

    @property
    def micro_cycle_s(self) -> float:
        return sum(seconds for seconds, _ in self.shape)

    @property
    def mean_power_w(self) -> float:
        """Net, over the profile."""
        return -self.power_w * sum(seconds * share for seconds, share in self.shape) / self.micro_cycle_s / 100

    def time_limit_s(self, mean_power_w: float) -> float:
        """Long enough to draw about three times the battery's energy."""
        return 4 * self.rated_capacity_ah * self.terminal_end_voltage_v / mean_power_w * HOUR_S


def power_discharges(history: History, p: PowerParameters) -> list[Stretch]:
    """Runs of a profile, and unbroken discharges at about the test power, as far as the stated profile allows each."""
    if p.power_profile and not p.steady_power_w:
        return [run for run in load_runs(history, p.longest_step_s) if len(run.segments) > 1]
    runs = [] if p.power_profile else pulsed_runs(history, p.longest_step_s)
    steady = [
        each
        for each in history.discharges
        if _near_power(each, p.steady_power_w)
        and not any(run.first < each.stop and each.first < run.stop for run in runs)
    ]
    return sorted([*runs, *steady], key=lambda found: found.first)


def _near_power(stretch: Stretch, power_w: float | None) -> bool:
    if power_w is None:
        return True
    expected_wh = power_w * stretch.duration_s / HOUR_S
    return abs(stretch.discharge_wh - expected_wh) <= PLAINLY_DIFFERENT * expected_wh


def power_checks(run: Stretch, p: PowerParameters, pulsed: bool) -> list[Check]:
    """6.2, for a profile or a steady power."""
    if pulsed and not (p.power_profile and p.steady_power_w):
        return profile_checks(run, p)
    if p.steady_power_w is None:
        return [power_unchecked()]
    return [
        power_within("6.2", run, -p.steady_power_w, POWER_TOLERANCE_PCT, text="Discharge power, settled within 1 s")
    ]


def power_unchecked() -> Check:
    limit = f"± {POWER_TOLERANCE_PCT:g} %"
    return condition("6.2", "Discharge power", None, limit=limit, measured="no test power was stated")


def profile_checks(run: Stretch, p: PowerParameters) -> list[Check]:
    """6.2 for a run of micro-cycles."""
    if p.test_power_w is None:
        return [power_unchecked(), settles_in_time("5.3.2", run, None, POWER_TOLERANCE_PCT)]
    if p.power_profile is None and not run.role and _is_another_profile(run):
        return _own_profile_checks(run, p.test_power_w)
    pulses = p.pulses()
    return [
        *profile_followed("6.2", run, pulses, POWER_TOLERANCE_PCT),
        settles_in_time("6.2", run, pulses, POWER_TOLERANCE_PCT),
    ]


def _is_another_profile(run: Stretch) -> bool:
    """Its strongest step comes regularly, but plainly not once in the 360 s of profile A."""
    period_s = peak_period_s(run)
    return period_s is not None and abs(period_s / sum(seconds for seconds, _ in PROFILE_A) - 1) > 0.1


def _own_profile_checks(run: Stretch, test_power_w: float) -> list[Check]:
    """Of a profile that nobody has described, only the strongest step is known: it is the test power."""
    text = "Power in the strongest step"
    peaks = [[power_within("6.2", peak, -test_power_w, POWER_TOLERANCE_PCT, text=text)] for peak in peaks_of(run)]
    why = "the micro-cycle is not profile A; its steps were not stated"
    return [
        *fold(peaks, "micro-cycle"),
        condition("6.2", "Power in the other steps", None, limit=f"± {POWER_TOLERANCE_PCT:g} %", measured=why),
        settles_in_time("6.2", run, None, POWER_TOLERANCE_PCT),
    ]
