"""What the standards say. No Django, no I/O, no clock."""
