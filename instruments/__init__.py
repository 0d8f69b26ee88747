"""Rigs, real and simulated, and the readers of cyclers' files. Usable without a server."""
