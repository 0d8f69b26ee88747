"""The lab at a glance: rig board, search and comparison."""
