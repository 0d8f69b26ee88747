"""Rechecks: what today's rules make of runs that an earlier version judged. A recheck changes no run and no report."""
