"""From a checked experiment file to the table of its points."""
