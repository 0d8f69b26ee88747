"""A run is one procedure on one sample: its models, its start, control and evaluation, and its pages."""
