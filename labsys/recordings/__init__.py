"""Recordings that need no run: dropped in, collected from a cycler's folder, or still growing. Also every analysis."""
