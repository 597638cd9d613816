"""The parts of `gpu_check.py`.

`driver`, `plan`, `runner`, `report` and `step` need only the standard library. The other modules hold the
steps, each of which runs in a process of its own.
"""
