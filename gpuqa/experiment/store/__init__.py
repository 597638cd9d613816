"""`results.sqlite`: every point ever measured in a folder, and the plan of the latest run."""
