"""From the groups' moments to estimates and their error bars."""
