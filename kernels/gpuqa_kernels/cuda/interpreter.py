"""What the interpreter of Triton 3.5 to 3.7 needs in order to run the kernels."""

from typing import Any

import triton
import triton.language as tl
from triton.runtime import interpreter


def mend_interpreter() -> None:
    if triton.__version__.startswith(("3.5.", "3.6.", "3.7.")):
        _mend_loop_bounds()
        _mend_repeated_tuples()


def _mend_loop_bounds() -> None:
    """It calls `int` on the bound of a loop, an array of one value, which NumPy 2.4 refuses."""
    patch = interpreter._patch_lang_tensor

    def patch_and_mend(tensor: Any, *others: Any) -> None:
        patch(tensor, *others)
        tensor.__index__ = lambda self: int(self.handle.data.item())

    interpreter._patch_lang_tensor = patch_and_mend


def _mend_repeated_tuples() -> None:
    """A tuple times a constexpr is a constexpr, and it refuses to assign one that is not a number."""
    convert = interpreter.interpreter_semantic.to_tensor

    def to_tensor(value: Any, check_type: bool = True) -> Any:
        return convert(value.value if isinstance(value, tl.constexpr) else value, check_type)

    interpreter.interpreter_semantic.to_tensor = to_tensor
