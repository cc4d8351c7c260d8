"""Planning: runs and a target in, the next stage out. Nothing here runs a model or keeps state."""
