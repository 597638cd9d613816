"""What the interpreter of Triton 3.5 to 3.7 needs in order to run the kernels."""

from typing import Any

import triton
from triton.runtime import interpreter


def mend_loop_bounds() -> None:
    """Those versions call `int` on the bound of a loop, an array of one value, which NumPy 2.4 refuses."""
    if not triton.__version__.startswith(("3.5.", "3.6.", "3.7.")):
        return
    patch = interpreter._patch_lang_tensor

    def patch_and_mend(tensor: Any, *others: Any) -> None:
        patch(tensor, *others)
        tensor.__index__ = lambda self: int(self.handle.data.item())

    interpreter._patch_lang_tensor = patch_and_mend
