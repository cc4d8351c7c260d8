"""What is kept in files: the store and its fingerprints, tables of runs, and JSON."""
