"""Recordings in the database, as compressed chunks."""
