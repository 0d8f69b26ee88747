"""What evaluations are built from. Voltages are terminal voltages, and positive current charges.

    timeline = Timeline(recording, capacity_ah)               # the one pass over the samples
    for found in constant_discharges(timeline, role="capacity", current_a=20, final_voltage_v=10.2):
        checks = [current_within("5.2.3", found.stretch, -20, 1), no_gaps("5.2.3", found.stretch), ...]

segments      the table behind a timeline: one row for each step or level of current
timeline      Timeline: charges, discharges, rests, profile runs and labelled steps
stretch       Stretch: one of those, with its times, integrals, extremes and samples
discharges    to_final_voltage, constant_discharges: where a discharge ends, and which ones a procedure takes
temperatures  readings just before a stretch, throughout it and time-weighted, and checks on them
tolerances    current_within, mean_current_within, power_within, no_gaps
following     profile_followed: the levels and step times of a repeated profile, with `bursts` behind it
sampling      how closely a log follows its pulses
conditions    rest_window, starts_full, fully_charged, not_given_up, interruption_notes
judging       condition, requirement, at_least, within, fold: making checks
life          first_of_two_low
"""
