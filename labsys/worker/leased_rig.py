"""The rigs that a worker drives, real or simulated, built from what the run froze at its start."""

import math
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from instruments.drivers import Kind, get_driver
from instruments.executor import End
from instruments.executor.guarded_rig import Leave, Suspend
from instruments.hardware import HardwareRig, InstrumentSetup
from instruments.hardware.setups import assemble
from instruments.rig import OutputUnconfirmed, Reading, SafetyLimits
from instruments.simulator import SimulatedRig, SimulationOptions
from labsys.worker.chambers import hold_chamber
from labsys.worker.lease_claims import Claim
from labsys.worker.timing import steady_s
from labsys.worker.writer import Writer
from procedures.ratings import Ratings
from procedures.steps import Setpoint

_ANSWER_S = 1.5  # less than the shortest watchdog
_ASK_AGAIN_S = 1.0
_NO_ANSWER = "the database does not answer"


class WorkerSimulator(SimulatedRig):
    """A simulated rig that goes on from the run's checkpoint, or from the sample's last simulated run."""

    latest: Reading | None = None
    waiting = ""

    def __init__(self, claim: Claim, writer: Writer) -> None:
        run = claim.run
        super().__init__(
            Ratings.parse(run.ratings),
            SimulationOptions.parse(run.rig_facts["simulation"]),
            speedup=run.rig_facts["speedup"],
            real_time_prompts=True,
            state=claim.lease.simulation,
        )
        if claim.earlier_battery and not claim.lease.simulation:
            self.battery.restore(claim.earlier_battery)
            self.switch_off()
        self._writer_resting = writer.resting

    def read(self) -> Reading:
        if not self._writer_resting.is_set() and self.speedup > 1:
            self._writer_resting.wait(0.05)
        self.latest = super().read()
        return self.latest


class LeasedRig(HardwareRig):
    """A hardware rig that sends nothing to its instruments once the lease may have passed to another worker."""

    latest: Reading | None = None

    def __init__(self, claim: Claim, writer: Writer) -> None:
        facts = [f for f in claim.run.instrument_facts if f["driver"]]
        instruments = assemble([InstrumentSetup(f["name"], f["driver"], f["settings"]) for f in facts])
        super().__init__(instruments)
        # Check the lease before every command: a process can freeze between two commands of one set-point.
        instruments.supply.before_sending = instruments.load.before_sending = self._before_sending
        self._switching_off = False
        self._held_lease, self._writer = claim.held_lease, writer
        self._chamber_facts = next((f for f in facts if get_driver(f["driver"]).kind is Kind.CHAMBER), None)
        self._held_c: float | None = None
        self._wanted_c = math.nan
        self._request: Future[str] | None = None
        self._asked_s = -math.inf
        self._obstacle = ""
        self.chamber_id: int | None = self._chamber_facts["id"] if self._chamber_facts else None

    def connect(self) -> Sequence[str]:
        self._require_lease()
        return super().connect()

    def arm(self, limits: SafetyLimits) -> None:
        self._require_lease()
        super().arm(limits)

    def apply(self, setpoint: Setpoint) -> None:
        self._require_lease()
        super().apply(setpoint)

    def read(self) -> Reading:
        self._require_lease()
        self.latest = super().read()
        return self.latest

    def observe(self) -> Reading:
        self._require_lease()
        self.latest = super().observe()
        return self.latest

    def set_chamber(self, temperature_c: float) -> None:
        if temperature_c != self._held_c:
            self._held_c, self._wanted_c = None, temperature_c
            wait([self._ask_for_chamber()], timeout=_ANSWER_S)
            self._obstacle = _NO_ANSWER
            if waiting := self.waiting:
                raise Suspend(waiting)
        self._require_lease()
        super().set_chamber(temperature_c)

    @property
    def waiting(self) -> str:
        """Why the run has to wait for its chamber, if it does."""
        if not (self._obstacle and self._request and self._chamber_facts):
            return ""
        if self._request.done():
            self._obstacle = self._obstacle if self._request.exception() else self._request.result()
            if not self._obstacle:
                self._held_c = self._wanted_c
                return ""
            if steady_s() > self._asked_s + _ASK_AGAIN_S:
                self._ask_for_chamber()
        name = self._chamber_facts["name"]
        return f"Waiting with the output off until {name} can go to {self._wanted_c:g} °C: {self._obstacle}."

    def switch_off(self) -> None:
        self._held_lease.still_held()
        self._switching_off = True
        try:
            self._before_sending()
            super().switch_off()
        except Leave:
            raise OutputUnconfirmed(
                "The lease ran out, so the rig was left to its watchdog or its next worker."
            ) from None
        finally:
            self._switching_off = False

    def close(self) -> None:
        if not self._held_lease.expired:
            with suppress(Leave):
                super().close()
        self.abandon()

    def _before_sending(self) -> None:
        held_lease = self._held_lease
        # A rig without a watchdog is switched off even after the lease has expired, unless it is known to be lost.
        last_resort = self._switching_off and not (held_lease.lost or self.capabilities.watchdog)
        if not last_resort and (held_lease.expired if self._switching_off else not held_lease.still_held()):
            raise Leave(End.ABANDONED, "The worker's lease ran out.")

    def _ask_for_chamber(self) -> Future[str]:
        assert self._chamber_facts
        self._asked_s = steady_s()
        self._request = self._writer.ask(
            partial(hold_chamber, self._held_lease, self._chamber_facts["id"], self._wanted_c)
        )
        return self._request

    def _require_lease(self) -> None:
        if not self._held_lease.still_held() or self._held_lease.lost:
            raise Leave(End.ABANDONED, "The worker's lease ran out.")


WorkerRig = WorkerSimulator | LeasedRig
