"""Where to run the models next, in search of a rare event."""
