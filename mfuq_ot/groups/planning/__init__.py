"""Which rows of which groups to run next."""
