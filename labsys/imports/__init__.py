"""Runs made from other cyclers' files."""
