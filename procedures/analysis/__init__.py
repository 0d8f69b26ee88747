"""The checks that several standards share. They judge stretches of a `procedures.history.History`.

evaluating    from_history, which every procedure's `evaluate` is made with; ambiguous, listed
conditions    rest_window, starts_full, fully_charged, not_given_up
tolerances    current_within, mean_current_within, power_within, unbroken_record
temperatures  at the start of a stretch and throughout it
following     profile_followed: the levels and step times of a repeated profile, with `bursts` behind it
life          first_of_two_low
"""
