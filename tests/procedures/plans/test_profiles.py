from procedures.plans.profiles import PROFILE_A, PROFILE_B, power_pulses


def test_the_profiles_have_the_standards_length_and_net_energy():
    assert [sum(seconds for seconds, _ in shape) for shape in (PROFILE_A, PROFILE_B)] == [360, 456]
    # Out: 112 s × 12.5 + 68 s × 25 + 8 s × 100 + 24 s × 62.5 = 5400. In: 24 s × 12.5 + 8 s × 25 + 8 s × 50 = 900.
    assert sum(seconds * share for seconds, share in PROFILE_A) == -4500


def test_only_charge_pulses_are_capped():
    pulses = power_pulses(PROFILE_A, 800, ceiling_v=4.2)
    assert (pulses[14].setpoint.value, pulses[14].setpoint.voltage_ceiling_v) == (-800, None)
    assert (pulses[18].setpoint.value, pulses[18].setpoint.voltage_ceiling_v) == (400, 4.2)


def test_every_step_of_both_profiles():
    a_seconds = [16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 24, 8, 32, 8, 44]
    b_seconds = [16, 28, 12, 8, 16, 24, 12, 8, 16, 24, 12, 8, 16, 36, 8, 120, 8, 32, 8, 44]
    eighths_taken_out = [0, 1, 2, -1, 0, 1, 2, -1, 0, 1, 2, -1, 0, 1, 8, 5, -2, 2, -4, 0]
    shares_pct = [-12.5 * eighths for eighths in eighths_taken_out]

    assert list(PROFILE_A) == list(zip(a_seconds, shares_pct, strict=True))
    assert list(PROFILE_B) == list(zip(b_seconds, shares_pct, strict=True))
