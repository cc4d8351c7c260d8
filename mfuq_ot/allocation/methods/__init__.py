"""The allocation methods, one a file, and the sample-set schemes that they share."""
