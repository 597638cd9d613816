"""Between pixel formats, sizes, ranges and depths."""
