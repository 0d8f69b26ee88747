"""Drives runs on rigs under a lease, and recovers them."""
