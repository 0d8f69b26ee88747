"""The analysis of any recording, with no ratings and no procedure.

scale    a rough capacity, which says what counts as no current
steps    rests, charges, discharges and profiles, with their totals
totals   ampere-hours where the counters or a hole contradict the logged current
cycles   cycles and pulses, from the steps
summary  all of these together, and as tables
curves   a cycle's voltage over capacity, dQ/dV and dV/dQ
charts   fade, efficiency, resistance and overlaid cycles, of one recording or of several
"""

from procedures.summary.summary import SUMMARY_VERSION, Summary, history_of, summarise

__all__ = ["SUMMARY_VERSION", "Summary", "history_of", "summarise"]
