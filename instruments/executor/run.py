"""A whole run: replay, the steps, interruptions, and the way out."""

import logging
from math import isfinite
from typing import Any

from instruments.executor.attempt import Attempt
from instruments.executor.guarded_rig import READING_PERIOD_S, GuardedRig, Leave, Stall, Suspend
from instruments.executor.host import End, Ending, History, Host, Level
from instruments.executor.journal import Cursor, PlanChanged, fingerprint
from instruments.executor.ledger import Ledger
from instruments.executor.moves import with_moves
from instruments.executor.progress import Progress
from instruments.rig import Hazard, Rig, RigError, SafetyLimits
from instruments.safety import Guard, TemperatureTrip, Trip
from instruments.safety.resuming import carried_charge_ah, resting_range_v, unwatched_doubt
from instruments.safety.worsening import WorseningWatch
from procedures.errors import InputError
from procedures.recording import Label
from procedures.steps import HOUR_S, OPEN_CIRCUIT, EndedBy, Interruption, Outcome, Plan, Step

logger = logging.getLogger(__name__)

PAUSE_LABEL = Label("pause")
_PAUSE_SAMPLE_S = 10.0


def execute(plan: Plan[Any], rig: Rig, limits: SafetyLimits, host: Host, history: History | None = None) -> Ending:
    """Run a fresh plan from where `history` left it. The caller connects and closes the rig.

    Whatever happens, the output is switched off before this returns; only KeyboardInterrupt and its like are raised.
    After a trip on temperature the chamber is made safe too. `watch_tripped` takes over from there.
    """
    run: Execution | None = None
    error: Exception | None = None
    try:
        rig.arm(limits)
        run = Execution(rig, limits, host, history or History())
        run.drive(plan)
        end, reason = End.FINISHED, "The plan is complete."
    except Leave as leave:
        end, reason = leave.end, str(leave)
    except (Trip, RigError) as fault:
        end, reason, error = End.TRIPPED, str(fault), fault
    except (PlanChanged, InputError) as fault:
        end, reason, error = End.FAILED, str(fault), fault
    except Exception as fault:
        end, reason, error = End.FAILED, f"{type(fault).__name__}: {fault}", fault
    finally:
        not_off = _switch_off(rig)

    if run and isinstance(error, Trip):
        run.note_trip(error)
    if isinstance(error, TemperatureTrip):
        reason = f"{reason} {secure_chamber(rig, error.hazard)}".strip()
    # After a failure the host may have lost a block, and a later checkpoint would hide that.
    if run and end not in (End.ABANDONED, End.FAILED):
        try:
            run.interrupt(reason)
        except Exception as fault:
            logger.exception("The last samples could not be stored")
            reason, error = f"{reason} The last samples could not be stored: {fault}", error or fault
    # A pulled cable both ends the run and keeps the output from being confirmed off; that is said once.
    said = not_off if not_off.endswith(reason) else f"{reason} {not_off}".strip()
    return Ending(end, said, not not_off, run.ledger.time_s if run else 0.0, error)


def secure_chamber(rig: Rig, hazard: Hazard) -> str:
    """Returns what the alarm is to say about the chamber; nothing for a rig that has none."""
    try:
        return rig.secure_chamber(hazard) if rig.capabilities.chamber_range_c else ""
    except Exception as fault:
        return f"The chamber could not be made safe; switch it off at its panel. {fault}"


def _switch_off(rig: Rig) -> str:
    try:
        rig.switch_off()
    except Exception as fault:
        return f"The output may still be on: {fault}"
    return ""


class Execution:
    """A run in the hands of one host, from where its history left it."""

    def __init__(self, rig: Rig, limits: SafetyLimits, host: Host, history: History) -> None:
        self._history = history
        guard = Guard(limits, rig.capabilities)
        self.ledger = Ledger(host, guard, history.checkpoint)
        away_s = max(history.away_s, 0.0) if history.checkpoint else 0.0
        self.guarded = GuardedRig(rig, guard, host, self.ledger, self.ledger.time_s + away_s)
        self._cursor: Cursor | None = None
        self._unjournalled: Outcome | None = None
        self._due_s: float | None = None  # when the last step ended, if the next follows at once

    def recover(self, plan: Plan[Any]) -> float:
        """Replay the journal, and close what a lost worker left open. Returns the charge that may have flowed since."""
        guard, ledger = self.guarded.guard, self.ledger
        if self._history.journal and not self._history.checkpoint:
            raise PlanChanged("The run has a journal but no checkpoint.")
        cursor = Cursor(plan if self.guarded.rig.capabilities.chamber_range_c else with_moves(plan))
        cursor.replay(self._history.journal)
        if ledger.progress:
            cursor.confirm(ledger.progress.index, ledger.progress.fingerprint, ledger.progress.text)
        self._cursor = cursor
        for chamber_c in (cursor.chamber_c, cursor.step.chamber_c if cursor.step and ledger.progress else None):
            if chamber_c is not None:
                guard.expect_ambient(chamber_c)
        unwatched_ah = self._unwatched_ah()
        guard.charged_ah += 0.0 if unwatched_doubt(guard.limits, unwatched_ah) else max(unwatched_ah, 0.0)
        if void := self.interrupt("The worker was lost.", unannounced=True):
            cursor.advance(void)
        return unwatched_ah

    def note_trip(self, trip: Trip) -> None:
        """Remember what the alarm for this trip tells, so that only worse news raises another."""
        if isinstance(trip, TemperatureTrip):
            self.ledger.arrived_c = None
            if reading := self.guarded.tripped_by:
                WorseningWatch(self.guarded.guard, self.ledger.reported_k).news(reading, 0.0)

    def drive(self, plan: Plan[Any]) -> None:
        guarded, guard = self.guarded, self.guarded.guard
        if guard.charged_ah > guard.limits.max_charge_ah:  # whoever resumed has vouched for a discharge elsewhere
            guard.charged_ah, guard.carried_ah = guard.charged_ah - guard.carried_ah, 0.0
        armed_s = guarded.now_s()
        unwatched_ah = self.recover(plan)
        cursor = self._cursor
        if not (cursor and cursor.step):
            return
        if guarded.now_s() - armed_s > READING_PERIOD_S:  # months of journal may have starved the watchdog
            guarded.rig.arm(guard.limits)
        self._check_battery(unwatched_ah)
        while cursor.step is not None:
            guarded.step = None
            guarded.poll()  # between steps no command interrupts anything
            if guarded.paused:
                self._pause()
            try:
                self._attempt(cursor, cursor.step)
            except Suspend as suspension:
                guarded.apply(OPEN_CIRCUIT)
                if void := self.interrupt(str(suspension), unannounced=isinstance(suspension, Stall)):
                    cursor.advance(void)

    def interrupt(self, reason: str, *, unannounced: bool = False) -> Outcome | None:
        """Journal what was under way, by the step's own rule. The output is off by now. A void step has an outcome.

        `unannounced` says that nobody asked for this or gets an alarm about it. Then a void step raises one.
        """
        ledger, cursor, self._due_s = self.ledger, self._cursor, None
        if not ledger.attempt or not cursor:
            return None
        self.guarded.keep_last_reading()
        if ledger.attempt["index"] is None or self._unjournalled:  # a pause, or a step that was already over
            ledger.close(self._unjournalled)
            return None
        assert ledger.progress and cursor.step
        text = f"{reason} Interrupted: {cursor.step.text}"
        if cursor.step.interruption is Interruption.VOID:
            outcome = ledger.progress.outcome(EndedBy.INTERRUPTION)
            ledger.close(outcome, interrupted=True)
            ledger.tell(Level.WARNING, "interrupted", f"{text} This step is void.")
            if unannounced:
                ledger.tell(Level.ALARM, "void", f"{reason} That has made a measurement void: {cursor.step.text}")
            return outcome
        ledger.progress.left_at_s = ledger.time_s
        ledger.close(interrupted=True)
        ledger.tell(Level.INFO, "interrupted", text)
        return None

    def _attempt(self, cursor: Cursor, step: Step) -> None:
        guarded, ledger = self.guarded, self.ledger
        guarded.set_chamber(cursor.chamber_c if step.chamber_c is None else step.chamber_c)
        now_s, progress = guarded.now_s(), ledger.progress
        resumed = progress is not None
        if progress is None:
            probes_c = [value for value in guarded.reading.probes_c if isfinite(value)]
            progress = ledger.progress = Progress(cursor.index, fingerprint(step), step.text, probes_c)
        elif progress.left_at_s is not None:
            away_s, progress.left_at_s = now_s - progress.left_at_s, None
            if step.interruption is Interruption.GOES_ON:
                progress.elapsed_s += away_s
            else:
                progress.away_s += away_s
        guarded.begin(step)
        ledger.open(step.text, step.label, step, now_s, resumed=resumed)
        outcome = Attempt(guarded, step, progress, now_s if self._due_s is None else self._due_s).run()
        self._due_s, self._unjournalled = ledger.time_s, outcome
        guarded.apply(OPEN_CIRCUIT)  # nothing flows unwatched while the host writes and the plan decides
        self._unjournalled = None
        ledger.close(outcome)
        cursor.advance(outcome)

    def _pause(self) -> None:
        guarded, ledger, self._due_s = self.guarded, self.ledger, None
        guarded.begin(None)
        store_at_s = guarded.now_s()
        ledger.open("Paused, with the output off.", PAUSE_LABEL, None, store_at_s)
        while guarded.paused:
            reading = guarded.read_at(ledger.time_s + READING_PERIOD_S)
            if ledger.time_s >= store_at_s:
                store_at_s = ledger.time_s + _PAUSE_SAMPLE_S
                ledger.keep(ledger.time_s, reading)
        self.interrupt("")

    def _unwatched_ah(self) -> float:
        """What a rig without a watchdog has put in if it went on as the lost worker left it."""
        guarded, ledger = self.guarded, self.ledger
        in_step = ledger.attempt and ledger.attempt["index"] is not None
        if guarded.rig.capabilities.watchdog or not (ledger.attempt and in_step):
            return 0.0
        loads = [load for load in (ledger.last_charge, ledger.last_discharge) if load]
        at_s, _, current_a = max(loads, key=lambda load: load[0], default=(-1.0, 0.0, 0.0))
        return current_a * (guarded.now_s() - ledger.time_s) / HOUR_S if at_s > ledger.attempt["start_s"] else 0.0

    def _check_battery(self, unwatched_ah: float) -> None:
        guarded, ledger, guard, limits = self.guarded, self.ledger, self.guarded.guard, self.guarded.guard.limits
        reading = guarded.first_reading(fresh=ledger.voltage_v is None)
        last_s = ledger.time_s if ledger.voltage_at_s is None else ledger.voltage_at_s
        last_v, ledger.voltage_v, ledger.voltage_at_s = ledger.voltage_v, reading.voltage_v, None
        ledger.reported_k.clear()
        if last_v is None:
            if self._history.earlier:
                guard.charged_ah = guard.carried_ah = carried_charge_ah(
                    limits, self._history.earlier, reading.voltage_v
                )
            return
        low_v, high_v = resting_range_v(limits, last_s, last_v, ledger.last_charge, ledger.last_discharge)
        doubt = unwatched_doubt(limits, unwatched_ah)
        if not low_v <= reading.voltage_v <= high_v:
            doubt = (
                f"The battery reads {reading.voltage_v:.3f} V, but {last_v:.3f} V before the interruption. "
                f"Make sure that it is the same one, and sound. {doubt}"
            )
        if doubt:
            # This stores the new voltage, so that the person who has looked at the battery can resume.
            ledger.open("Waiting for someone to look at the battery.", PAUSE_LABEL, None, guarded.now_s())
            raise Trip(doubt.strip())
        away_s = guarded.now_s() - last_s
        ledger.tell(Level.INFO, "recovered", f"Going on after {away_s:.0f} s away; the voltage checks out.")
