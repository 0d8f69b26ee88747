"""Campaigns and their runs: the models and the use cases."""
