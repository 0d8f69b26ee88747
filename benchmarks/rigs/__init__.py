"""Rigs in real time."""
