"""From a path to upright pictures, with their times and colour description."""
