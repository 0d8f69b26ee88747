"""The import page, and a run's downloads."""
