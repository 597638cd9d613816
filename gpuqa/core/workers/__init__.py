"""Running tasks in other processes."""
