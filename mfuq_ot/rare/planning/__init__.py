"""Where the next guided runs go."""
