"""Reading and writing tables of runs: text files, workbooks and data frames."""
