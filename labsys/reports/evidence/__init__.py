"""The evidence bundle: its layout, its seal and its check. No Django, so that an auditor needs no lab."""
