"""The battery on every rig of the benchmarks. Its figures are made up."""

RATINGS = {
    "chemistry": "li-ion",
    "cells": 6,
    "rated_capacity_ah": 50,
    "min_voltage_v": 2.5,
    "max_voltage_v": 4.2,
    "high_current_a": 75,
    "low_current_a": 25,
    "regen_current_a": 25,
    "dynamic_final_voltage_v": 2.8,
}
ENDURANCE = "iec61982-2-dynamic-endurance"
ENDURANCE_SETTINGS = {"actual_capacity_ah": 52, "cooling": "air"}
MICRO_CYCLES = "iec61982-2-micro-cycles"  # in benchmarks.settings
