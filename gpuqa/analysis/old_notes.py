"""Recognising a pair that was out of step, in files that gpuqa 0.1.0 and 0.2.0 wrote.

Those releases scored such a pair anyway. The note that they added is the only trace of it in their files.
"""


def was_out_of_step(note: str) -> bool:
    """A newer note has no such ending: its user asked for the pair to be scored as it is."""
    return "fall out of step" in note and "the scores are likely too low" in note
