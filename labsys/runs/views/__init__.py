"""The list of runs, the start page, and a run's page with its buttons."""
