"""The user's files as one checked `Study`."""
