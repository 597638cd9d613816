"""NVIDIA's driver libraries, as far as PyAV's FFmpeg needs them to decode.

The libraries only pass each call to `Driver`. It answers with pictures that the CPU decoded beforehand, on
surfaces of host memory. The layouts of the structures are those of FFmpeg's nv-codec-headers.
"""

import ctypes
import re
import subprocess
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import torch

from tests.standins.cuda.memory import Block

_HANDLER = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, *[ctypes.c_size_t] * 4)
_PITCH = 1024
_NO_DEVICE, _INVALID_CONTEXT, _UNKNOWN_ERROR = 100, 201, 999
_MOST_ALLOCATIONS = 1 << 16
# FFmpeg calls these while it holds its pool's lock. Waiting there for Python's lock would be a deadlock.
_IN_C = f"""
#include <stdlib.h>
long allocated, allocations[{_MOST_ALLOCATIONS}][2];
int cuMemAlloc_v2(long *pointer, long size) {{
    long *entry = allocations[__sync_fetch_and_add(&allocated, 1)];
    *pointer = entry[0] = (long)calloc(entry[1] = size, 1);
    return 0;
}}
int cuMemFree_v2(long pointer) {{ return 0; }}
int cuCtxPushCurrent_v2(long context) {{ return context ? 0 : {_INVALID_CONTEXT}; }}
int cuCtxPopCurrent_v2(long *context) {{ return 0; }}
"""


def build_libraries(compiler, folder):
    """For a process that has `folder` in LD_LIBRARY_PATH."""
    codecs = b"".join(path.read_bytes() for path in Path(av.__file__).parents[1].glob("av.libs/libav[cu]*"))
    names = {name.decode() for name in re.findall(rb"\0(cu(?:vid)?[A-Z]\w+)(?=\0)", codecs)}
    lines = [_IN_C, "int (*handler)(const char *, long, long, long, long);"]
    for name in sorted(names - set(re.findall(r"int (\w+)", _IN_C))):
        lines += [f"int {name}(long a, long b, long c, long d)"]
        lines += [f'{{ return handler ? handler("{name}", a, b, c, d) : {_NO_DEVICE}; }}']
    (folder / "driver.c").write_text("\n".join(lines))
    subprocess.run([compiler, "-shared", "-fPIC", "-o", "libcuda.so.1", "driver.c"], cwd=folder, check=True)
    (folder / "libnvcuvid.so.1").symlink_to("libcuda.so.1")


def _at(address, kind, count=1):
    kind = np.dtype(kind)
    return np.frombuffer((ctypes.c_char * (count * kind.itemsize)).from_address(address), kind)


class Driver:
    def __init__(self, machine, monkeypatch):
        self.calls, self.errors = Counter(), []
        self.has_profile = lambda bits: True
        self.change = lambda surface: surface  # What a faulty decoder does to each, or None if it fails.
        self._machine, self._pictures, self._decoded, self._blocks = machine, {}, {}, {}
        library = ctypes.CDLL("libcuda.so.1")
        self._allocations = np.asarray((ctypes.c_long * 2 * _MOST_ALLOCATIONS).in_dll(library, "allocations"))
        self._allocated = ctypes.c_long.in_dll(library, "allocated")
        self._handler = _HANDLER(self._handle)
        self._slot = ctypes.c_void_p.in_dll(library, "handler")
        self._slot.value = ctypes.cast(self._handler, ctypes.c_void_p).value
        as_tensor = torch.as_tensor
        monkeypatch.setattr(
            torch,
            "as_tensor",
            lambda data, *rest, **named: (self._as_tensor if _is_device_array(data) else as_tensor)(
                data, *rest, **named
            ),
        )

    def unload(self):
        self._slot.value = None

    def learn(self, path):
        """Decode a 4:2:0 file without its crop. A picture is later known by its last slice."""
        with av.open(str(path)) as container:
            stream, packets = container.streams.video[0], []
            stream.codec_context.options = {"apply_cropping": "0"}
            stream.codec_context.copy_opaque = True
            if stream.codec_context.codec.canonical_name == "av1":
                return self._learn_av1(path, container, stream)
            for packet in container.demux(stream):
                packet.opaque = bytes(packet)
                packets.append(packet)  # PyAV forgets an opaque value with its last holder.
                for frame in packet.decode():
                    self._pictures[frame.opaque] = _as_surface(frame)
        return path

    def _learn_av1(self, path, container, stream):
        """For streams with no hidden frames, whose packets each end in the tiles of one picture."""
        packets = [bytes(packet) for packet in container.demux(stream) if packet.size]
        container.seek(0)
        self._pictures |= zip(packets, map(_as_surface, container.decode(stream)), strict=True)
        return path

    def _handle(self, name, *arguments):
        self.calls[name := name.decode()] += 1
        try:
            return getattr(self, name, lambda *_: 0)(*arguments) or 0
        except Exception as error:
            self.errors.append(error)
            return _UNKNOWN_ERROR

    def cuDeviceGet(self, device, ordinal, *_):
        _at(device, "i4")[0] = ordinal & 0xFFFF

    def cuDeviceGetCount(self, count, *_):
        _at(count, "i4")[0] = len(self._machine.gpus)

    def cuDeviceGetAttribute(self, value, *_):
        _at(value, "i4")[0] = 512  # FFmpeg asks only for the alignment of textures.

    def cuCtxGetCurrent(self, context, *_):
        _at(context, "u8")[0] = 0 if self._machine.context is None else 1 + self._machine.context

    def cuCtxCreate_v2(self, *_):
        raise AssertionError("torch could not read the surfaces of another context")

    def _block_at(self, address):
        starts, sizes = self._allocations[: self._allocated.value].copy().T  # Other threads add to it.
        (at,) = np.flatnonzero((starts <= address) & (address < starts + sizes))
        return self._blocks.setdefault(at, Block(sizes[at], "FFmpeg's"))

    def cuvidGetDecoderCaps(self, capabilities, *_):
        words = _at(capabilities, "u4", 11)
        words[6] = (
            self.has_profile(8 + words[2]) | 0xF << 16
        )  # Whether it is supported, and on what surfaces.
        words[7:] = 8192, 8192, 1 << 20, 16 << 16 | 16  # The largest and the least size.

    def cuvidCreateDecoder(self, decoder, *_):
        _at(decoder, "u8")[0] = self.calls["cuvidCreateDecoder"]

    def cuvidDecodePicture(self, decoder, parameters, *_):
        words, data = _at(parameters, "u4", 8), int(_at(parameters + 32, "u8")[0])
        last_slice = _at(data, "u1", int(words[6])).tobytes().rpartition(b"\0\0\1")[2]
        picture = next(each for packet, each in self._pictures.items() if packet.endswith(last_slice))
        surface = self._decoded[decoder, int(words[2])] = self.change(picture)
        return _UNKNOWN_ERROR if surface is None else 0

    def cuvidMapVideoFrame64(self, decoder, index, pointer, pitch):
        _at(pointer, "u8")[0] = self._decoded[decoder, index & 0xFFFF].ctypes.data
        _at(pitch, "u4")[0] = _PITCH

    def cuMemcpy2DAsync_v2(self, copy, stream, *_):
        assert stream == 0, "FFmpeg is expected to work on the default stream"
        fields = _at(copy, "u8", 16).tolist()
        (source, source_pitch), (target, target_pitch), (width, height) = (
            fields[4:7:2],
            fields[11:14:2],
            fields[14:],
        )
        for row in range(height):
            ctypes.memmove(target + row * target_pitch, source + row * source_pitch, width)
        default = self._machine.gpus[-1].default_stream
        self._machine.timeline.access(default, "FFmpeg's copy", writes=[self._block_at(target)])

    def _as_tensor(self, data, device):
        """NumPy reads the same description of memory, and keeps its owner as torch does."""
        owner = SimpleNamespace(data=data, __array_interface__=data.__cuda_array_interface__ | {"version": 3})
        values = torch.from_numpy(np.asarray(owner))
        values.untyped_storage().block = self._block_at(values.data_ptr())
        return self._machine.place(values, device.index)


def _is_device_array(data):
    return "__cuda_array_interface__" in getattr(data, "__dict__", ())


def _as_surface(frame):
    """Luma, then interleaved chroma, with deep samples in the high bits."""
    bits = frame.format.components[0].bits
    kind = np.dtype("u1" if bits == 8 else "u2")
    y, u, v = (np.frombuffer(each, kind).reshape(each.height, -1)[:, : each.width] for each in frame.planes)
    samples = np.concatenate([y, np.stack([u, v], 2).reshape(len(u), -1)]) << -bits % 8
    return np.pad(samples, ((0, 0), (0, _PITCH // kind.itemsize - frame.width)))
