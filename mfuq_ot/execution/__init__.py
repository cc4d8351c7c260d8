"""Running models: back ends, the scheduler, and failures."""
