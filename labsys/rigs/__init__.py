"""Rigs, their instruments and calibration."""
