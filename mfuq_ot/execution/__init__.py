"""Running models: batches, executors, failures, the store and table files."""
