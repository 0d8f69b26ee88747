"""One reading of a recording: what happened to the battery. Evaluations ask this, and never guess from samples.

Voltages are terminal voltages, and positive current charges. Each module uses only those before it.

readings         which rows can be believed
segments         the one pass over the samples: a table with a row for each step or level of current
directions       which segments are a rest, a charge or a discharge
phases           that table with its pauses, spells and whole charges
stretch          consecutive segments, with their sums, extremes, samples and neighbours
history          History: the charges, discharges, pulses and labelled steps
discharges       where a discharge ends, and which steady ones a procedure takes
sampling         how closely a log follows its pulses
profiles         runs of a load profile, and their pauses
holes, frozen    where the log stops, and where a reading stands still
charges          whether a charge filled the battery
state_of_charge  the state of charge, its anchor and its doubt
temperatures     what the probes and the air have read
"""

from procedures.history.history import History
from procedures.history.segments import CHARGE, DISCHARGE, REST
from procedures.history.stretch import Stretch

__all__ = ["CHARGE", "DISCHARGE", "REST", "History", "Stretch"]
