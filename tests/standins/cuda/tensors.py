"""Tensors that say they are on a GPU, and the operations on them."""

from typing import NamedTuple

import numpy as np
import torch
from torch.cuda._sanitizer import FACTORY_FUNCTION_REGEX, zip_arguments
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from tests.standins.cuda.memory import block_of

_COPIES = ("copy_", "_to_copy")


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values, index):
        layout = values.shape, values.stride(), values.storage_offset()
        tensor = cls._make_wrapper_subclass(cls, *layout, dtype=values.dtype, device=f"cuda:{index}")
        tensor.values_on_host = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        raise RuntimeError("the stand-in GPU is gone")

    def __repr__(self):
        return f"DeviceTensor({list(self.shape)}, {self.dtype}, {self.device})"

    def record_stream(self, stream):
        block_of(self.values_on_host).users.add(stream)

    def tolist(self):
        return self.cpu().tolist()


def unwrapped(tree):
    return tree_map_only(DeviceTensor, lambda tensor: tensor.values_on_host, tree)


class Work(NamedTuple):
    """An operation, a kernel or a copy that a GPU was given."""

    name: str
    stream: object
    written_bytes: int


class PinnedArray(np.ndarray):
    """NumPy's view of a pinned buffer, which reports each write to a slot."""

    def __setitem__(self, slot, values):
        self.report(slot)
        super().__setitem__(slot, values)


class Operations(TorchDispatchMode):
    def __init__(self, machine):
        super().__init__()
        self._machine = machine

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # Which would take seconds to import.

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        machine, kwargs, name = self._machine, dict(kwargs or {}), function.overloadpacket.__name__
        given = [each for each in tree_leaves((args, kwargs)) if torch.is_tensor(each)]
        gpus = {each.device.index for each in given if isinstance(each, DeviceTensor)}
        asked = kwargs.get("device")
        if asked and asked.type == "cuda":
            gpus.add(machine.index_of(asked))
            kwargs["device"] = torch.device("cpu")
        if kwargs.get("pin_memory"):
            return machine.pin(function(*args, **kwargs | {"pin_memory": False}))
        if not gpus:
            return function(*args, **kwargs)
        given = [] if FACTORY_FUNCTION_REGEX.match(name) else given  # These read only the shape.
        on_host = [each for each in given if not isinstance(each, DeviceTensor) and each.dim()]
        if len(gpus) > 1 or (on_host and not (name in _COPIES or name.startswith("index"))):
            raise RuntimeError(f"{name} expected all tensors to be on the same device")
        (index,) = gpus
        result = function(*unwrapped(args), **unwrapped(kwargs))
        written = [
            tensor
            for argument, value in zip_arguments(function._schema, args, kwargs)
            if argument.alias_info and argument.alias_info.is_write
            for tensor in tree_leaves(value)
        ]
        goes_to_host = (asked and asked.type != "cuda") or any(not each.is_cuda for each in written)
        if written:
            result = written[0] if len(written) == 1 else tuple(written) if result is not None else None
        elif not goes_to_host:
            result = tree_map_only(torch.Tensor, lambda values: machine.place(values, index), result)
            written = [] if function.is_view else tree_leaves(result)
        if not (function.is_view or "empty" in name):
            kind = "download" if goes_to_host else "upload" if on_host else name
            stream = machine.queue(kind, index, given, written)
            is_queued = kwargs.get("non_blocking") or (name == "copy_" and args[2:] == (True,))
            gives_a_number = not any(map(torch.is_tensor, tree_leaves(result)))
            if gives_a_number or (
                kind != name and not (is_queued and on_host and all(map(block_of, on_host)))
            ):
                stream.synchronize()
        return result
