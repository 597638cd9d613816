"""A machine with GPUs, behind `torch.cuda` and Triton's launches."""

import itertools
import threading
import uuid
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import torch
import triton

from gpuqa.devices.readiness import why_no_triton
from gpuqa.operations import choice
from gpuqa.video.streams import stream_for
from tests.standins.cuda.memory import Allocator, block_of
from tests.standins.cuda.streams import Event, Stream, Timeline
from tests.standins.cuda.tensors import DeviceTensor, Operations, PinnedArray, Work, unwrapped
from tests.standins.ptx.launching import run_ptx, use_target
from tests.standins.ptx.memory import GARBAGE

_POOLED_STREAMS = 32


class Gpu:
    def __init__(self, timeline, index, memory):
        self.memory, self.default_stream = Allocator(timeline, memory), Stream(timeline, index)
        self.pool = itertools.cycle([Stream(timeline, index) for _ in range(_POOLED_STREAMS)])
        self.capability, self.has_context = (8, 9), False
        self.uuid, self.work = uuid.uuid4(), []
        self.error = None  # What creating its context raises, as when it is full or another program has it.


class _Current(threading.local):
    def __init__(self):
        self.index, self.streams = 0, {}
        self.context = None  # The GPU whose context is sure to be the driver's current one.


class Machine:
    def __init__(self, memories):
        self.timeline, self._current = Timeline(), _Current()
        self.gpus = [Gpu(self.timeline, *each) for each in enumerate(memories)]
        self.pinned = Allocator(self.timeline, 1 << 40)
        self.pinning_threads = []  # The name of the thread that made each write to pinned memory.
        self.before_a_kernel = lambda: None

    @contextmanager
    def installed(self, monkeypatch):
        torch.cuda.is_available()
        torch._C._ensureCUDADeviceGuardSet()  # Or indexing would ask the driver for the current device.
        for name, stand_in in self._torch_cuda().items():
            monkeypatch.setattr(torch.cuda, name, stand_in)
        use_target(monkeypatch)
        monkeypatch.setattr(
            triton.JITFunction, "run", lambda *values, **named: self._launch(*values, **named)
        )
        monkeypatch.setattr(choice, "_faults", {})
        monkeypatch.setattr(torch.Tensor, "numpy", lambda tensor, **named: self._as_array(tensor, **named))
        run = threading.Thread.run
        monkeypatch.setattr(threading.Thread, "run", lambda thread: self._in_this_thread()(run)(thread))
        try:
            _forget_devices()
            with self._in_this_thread():
                yield self
        finally:
            _forget_devices()

    @contextmanager
    def _in_this_thread(self):
        torch._C._set_only_lift_cpu_tensors(True)  # Or `torch.tensor` would go to the device by itself.
        torch._C._push_on_torch_dispatch_stack(Operations(self))
        try:
            yield
        finally:
            torch._C._pop_torch_dispatch_stack(None)
            torch._C._set_only_lift_cpu_tensors(False)

    def _torch_cuda(self):
        def memory(device=None):
            return self._started(device).memory

        def properties(device=None):
            gpu = self.gpus[self.index_of(device)]
            major, minor = gpu.capability
            return SimpleNamespace(
                name="Stand-in GPU", total_memory=gpu.memory.total, major=major, minor=minor, uuid=gpu.uuid
            )

        def synchronize(device=None):
            self._started(device)
            self._current.context = self.index_of(device)
            with self.timeline.lock:
                self.timeline.waits["device"] += 1
                self.timeline.detector._handle_device_synchronization()

        return {
            "_lazy_init": lambda: None,
            "is_available": lambda: True,
            "is_initialized": lambda: any(gpu.has_context for gpu in self.gpus),
            "device_count": lambda: len(self.gpus),
            "current_device": lambda: self._current.index,
            "set_device": lambda device: setattr(self._current, "index", self.index_of(device)),
            "device": self._on_device,
            "get_arch_list": lambda: ["sm_75", "sm_89", "sm_120"],
            "get_device_properties": properties,
            "mem_get_info": lambda device=None: (memory(device).free, memory(device).total),
            "memory_reserved": lambda device=None: memory(device).reserved,
            "memory_allocated": lambda device=None: memory(device).allocated,
            "Stream": lambda device=None: next(self._started(device).pool),
            "Event": partial(Event, self.timeline),
            "default_stream": lambda device=None: self.gpus[self.index_of(device)].default_stream,
            "current_stream": self.current_stream,
            "stream": self._on_stream,
            "synchronize": synchronize,
        }

    @property
    def context(self):
        return self._current.context

    def index_of(self, device):
        index = device if isinstance(device, int | None) else torch.device(device).index
        return self._current.index if index is None else index

    def _started(self, device):
        gpu = self.gpus[self.index_of(device)]
        if gpu.error:
            raise torch.AcceleratorError(gpu.error)
        gpu.has_context = True
        return gpu

    def current_stream(self, device=None):
        index = self.index_of(device)
        return self._current.streams.get(index) or self.gpus[index].default_stream

    @contextmanager
    def _on_device(self, device):
        before, self._current.index = self._current.index, self.index_of(device)
        try:
            yield
        finally:
            self._current.index = before

    @contextmanager
    def _on_stream(self, stream):
        before, self._current.streams = self._current.streams, self._current.streams | {stream.index: stream}
        try:
            with self._on_device(stream.index):
                yield
        finally:
            self._current.streams = before
            self._started(None)  # torch selects the previous GPU in a way that creates its context.

    def place(self, values, index):
        if not block_of(values):
            self._started(index).memory.adopt(values, self.current_stream(index))
        return DeviceTensor(values, index)

    def pin(self, tensor):
        self._started(None)
        self.pinned.adopt(tensor.fill_(GARBAGE), None)
        return tensor

    def _as_array(self, tensor, **named):
        array = torch._C.TensorBase.numpy(tensor, **named)
        if not (block := block_of(tensor)):
            return array

        def report(slot):
            self.pinning_threads.append(threading.current_thread().name)
            self.timeline.write_on_host((block, slot))

        array = array.view(PinnedArray)
        array.report = report
        return array

    def queue(self, name, index, reads, writes):
        """Put work on a GPU's current stream, and give that stream."""
        stream = self.current_stream(index)

        def keys(tensors):
            for tensor in unwrapped(tensors):
                block = block_of(tensor) if torch.is_tensor(tensor) else None
                if block and block.stream is None:  # Pinned: its slots are filled while others are read.
                    block.users.add(stream)
                    first = tensor.storage_offset() // tensor.stride(0)
                    yield from ((block, first + slot) for slot in range(len(tensor)))
                elif block:
                    yield block

        self.timeline.access(stream, name, [*keys(reads)], [*keys(writes)])
        size = sum(each.numel() * each.element_size() for each in writes if torch.is_tensor(each))
        self._started(index).work.append(Work(name, stream, size))
        return stream

    def _launch(self, jitted, *values, **named):
        tensors = [each for each in (*values, *named.values()) if torch.is_tensor(each)]
        if {each.device for each in tensors} != {torch.device("cuda", self._current.index)}:
            raise RuntimeError(f"{jitted.__name__} was given tensors that are not on the current device")
        self.before_a_kernel()
        written = run_ptx(jitted, *unwrapped(values), **unwrapped(named))
        self.queue(jitted.__name__, self._current.index, tensors, written)


def _forget_devices():
    stream_for.cache_clear()
    why_no_triton.cache_clear()
