"""Other makers' cyclers: following their channels, and starting and stopping their stored schedules."""
