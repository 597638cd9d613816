"""Recognising a pair that was scored out of step. Its note is the only trace of that in a stored result."""


def is_out_of_step(note: str) -> bool:
    return "fall out of step" in note


def is_old_slip(note: str) -> bool:
    """gpuqa 0.1.0 and 0.2.0 scored such a pair unasked, and ended the note in these words."""
    return is_out_of_step(note) and "the scores are likely too low" in note
