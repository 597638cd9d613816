"""What the tests put in place of a GPU: its processors, its runtime and its video decoder."""
