"""The day-ahead plan."""
