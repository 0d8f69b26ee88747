"""All that touches a battery or a cycler's file. No Django."""
