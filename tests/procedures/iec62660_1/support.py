"""A 60 Ah cell whose files can be worked out by hand, and simulated runs that can be broken or tampered with."""

from dataclasses import replace

import numpy as np

from instruments.executor import End, execute
from instruments.rig import RigError
from instruments.safety import limits_for
from instruments.simulator import SimulationOptions
from instruments.simulator.host import MemoryHost
from instruments.simulator.rig import SimulatedRig
from procedures.catalogue import get_procedure
from procedures.recording import STEP_COUNT, STEP_TIME, TIME, Recording, Samples
from tests.procedures.builders import Builder, checks_with

CELL = {"rated_capacity_ah": 60, "application": "bev", "min_voltage_v": 2.8, "max_voltage_v": 4.2}
BOX = {"mass_kg": 0.9, "shape": "prismatic", "width_mm": 150, "thickness_mm": 30, "height_mm": 100}  # 0.45 l


def procedure(name):
    return get_procedure(f"iec62660-1-{name}")


def parameters(name, **settings):
    return procedure(name).parameters.parse({**CELL, **settings})


def evaluate(name, recording, **settings):
    recording = recording.build() if isinstance(recording, Builder) else recording
    return procedure(name).evaluate(recording, parameters(name, **settings))


def violated(evaluation):
    return checks_with(evaluation, "violated")


def unverified(evaluation):
    return [text for _, text in checks_with(evaluation, "unverified")]


def new_file(**options):
    return Builder(**{"rest_volts": 3.7, **options})


def charged(file=None, *, hours=12, charge_c=25, **rest):
    """20 A for 3 h, a taper to 2 A at 4.2 V, and a rest."""
    file = (file or new_file()).charge(20, hours=3, volts=(3.4, 4.2), ambient_c=charge_c, period_s=30)
    file.charge((20, 2), hours=0.5, volts=4.2, ambient_c=charge_c, period_s=30)
    return file.rest(hours=hours, volts=4.17, **rest) if hours else file


def at_soc(file=None, *, soc_pct=50, amps=20, stabilise_h=12, hours=2, **rest):
    taking_h = (100 - soc_pct) / 100 * 60 / amps
    return charged(file, hours=stabilise_h).discharge(amps, hours=taking_h, volts=(4.1, 3.65)).rest(hours=hours, **rest)


def pulse(file, amps, end_v, *, seconds=10, rest_s=600, period_s=1, **step):
    """Positive charges. The voltage is level, so that sums are easy."""
    file.hold(amps, seconds=seconds, volts=end_v, period_s=period_s, **step)
    return file.rest(seconds=rest_s) if rest_s else file


def cut(recording, end_s):
    return Recording.from_samples(recording.rows(0, recording.row_after(end_s)), recording.labels)


def unlabelled(recording):
    return Recording(recording.chunks)


class Run:
    """A simulation. `breaks` lists (role, how many steps of that role go first, readings into it, hours away)."""

    def __init__(self, name, *, breaks=(), **settings):
        self.procedure = procedure(name)
        options = SimulationOptions.parse({k: settings.pop(k) for k in list(settings) if k.startswith("sim_")})
        self.settings = {**self.procedure.example(settings), **settings}
        self.parameters = self.procedure.parameters.parse(self.settings)
        ratings = self.parameters.ratings()
        rig = _FailingRig(ratings, options)
        host, history = _Host(rig, list(breaks)), None
        while (
            ending := execute(self.procedure.plan(self.parameters), rig, limits_for(ratings), host, history)
        ).end is not End.FINISHED:
            assert ending.reason == "The link is down.", ending
            rig.clock.sleep_until(rig.clock.now_s() + host.away_s)
            history = host.history(host.away_s)
        self.recording = host.recording()
        self.evaluation = self.evaluate(self.recording)

    def evaluate(self, recording=None, **settings):
        parameters = self.procedure.parameters.parse({**self.settings, **settings})
        return self.procedure.evaluate(self.recording if recording is None else recording, parameters)

    def steps(self, role, **tags):
        labels = self.recording.labels.items()
        return [count for count, label in labels if label.role == role and tags.items() <= label.tags.items()]

    def times(self, step):
        samples = self.recording.rows()
        return samples.time_s[samples.columns[STEP_COUNT] == step]

    def changed(self, step, channel, change):
        """The recording with one channel of one step passed through `change`."""
        columns = {name: column.copy() for name, column in self.recording.rows().columns.items()}
        rows = columns[STEP_COUNT] == step
        columns[channel][rows] = change(columns[channel][rows])
        return Recording.from_samples(Samples(columns), self.recording.labels)

    def delayed(self, step, seconds, *, inside=False):
        """The recording with a wait before this step, or with the step that much longer."""
        columns = dict(self.recording.rows().columns)
        later = columns[TIME] > self.times(step).mean() if inside else columns[STEP_COUNT] >= step
        columns[TIME] = columns[TIME] + seconds * later
        if inside:
            columns[STEP_TIME] = columns[STEP_TIME] + seconds * (later & (columns[STEP_COUNT] == step))
        return Recording.from_samples(Samples(columns), self.recording.labels)

    def shortened(self, step, share):
        """The recording in which this step took only that share of its time."""
        columns = dict(self.recording.rows().columns)
        own = columns[STEP_COUNT] == step
        columns[TIME] = np.cumsum(np.diff(columns[TIME], prepend=0) * np.where(own, share, 1))
        columns[STEP_TIME] = columns[STEP_TIME] * np.where(own, share, 1)
        return Recording.from_samples(Samples(columns), self.recording.labels)

    def without(self, step, *, keep=0.0):
        """The recording with all but the first share of this step cut out, and the time closed up."""
        samples = self.recording.rows()
        rows = np.flatnonzero(samples.columns[STEP_COUNT] == step)
        gone = rows[int(len(rows) * keep) :]
        time_s = samples.time_s.copy()
        time_s[gone[-1] :] -= time_s[gone[-1]] - time_s[gone[0] - 1]
        kept = np.setdiff1d(np.arange(len(samples)), gone, assume_unique=True)
        return Recording.from_samples(Samples({**samples.columns, TIME: time_s})[kept], self.recording.labels)

    def relabelled(self, step, **changes):
        labels = self.recording.labels
        return Recording(self.recording.chunks, {**labels, step: replace(labels[step], **changes)})


class _FailingRig(SimulatedRig):
    readings_left = None

    def read(self):
        if self.readings_left is not None:
            self.readings_left -= 1
            if self.readings_left < 0:
                self.readings_left = None
                raise RigError("The link is down.")
        return super().read()


class _Host(MemoryHost):
    def __init__(self, rig, breaks):
        super().__init__()
        self._rig, self._breaks, self.away_s = rig, breaks, 0.0

    def step_started(self, start, checkpoint):
        earlier = sum(label.role == start.label.role for label in self.labels.values())
        super().step_started(start, checkpoint)
        if self._breaks and self._breaks[0][:2] == (start.label.role, earlier):
            _, _, self._rig.readings_left, hours = self._breaks.pop(0)
            self.away_s = hours * 3600
