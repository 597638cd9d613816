"""The executor itself, against NumPy, on what kernels can ask for beyond what today's do."""

import numpy as np
import pytest
import torch

triton = pytest.importorskip("triton")

import triton.language as tl  # noqa: E402
from triton.language.extra import libdevice  # noqa: E402

from tests.standins.ptx.grid import Kernel  # noqa: E402
from tests.standins.ptx.launching import run_ptx, use_target  # noqa: E402
from tests.standins.ptx.parsing import PtxError  # noqa: E402

COUNT = tl.constexpr(128)


@triton.jit
def _store_all(out, results):
    for row in tl.static_range(len(results)):
        tl.store(out + row * COUNT + tl.arange(0, COUNT), results[row])


@triton.jit
def of_floats(first, second, out):
    a, b = tl.load(first + tl.arange(0, COUNT)), tl.load(second + tl.arange(0, COUNT))
    size = tl.abs(a)
    roots = tl.sqrt(size), tl.rsqrt(size), libdevice.cbrt(a), tl.log2(size), tl.log(size)
    turns = tl.sin(a), tl.cos(a), libdevice.atan2(a, b), tl.exp2(b), tl.exp(b)
    plain = a / b, tl.floor(a), tl.ceil(a), a.to(tl.int64).to(a.dtype), tl.minimum(a, b), tl.cumsum(size)
    _store_all(out, roots + turns + plain)


@triton.jit
def of_integers(first, second, out):
    a, b = tl.load(first + tl.arange(0, COUNT)), tl.load(second + tl.arange(0, COUNT))
    _store_all(
        out, (a // b, a % b, a // 7, a * b, a >> (b & 31), a << (b & 7), tl.abs(a), a & ~b, tl.cumsum(b))
    )


@triton.jit
def approximate(first, second, out):
    a, b = tl.load(first + tl.arange(0, COUNT)), tl.load(second + tl.arange(0, COUNT))
    _store_all(out, (tl.exp2(a), a / b, tl.sqrt(a), tl.rsqrt(a), tl.sqrt_rn(a)))


@triton.jit
def transposed(first, second, out):
    at = tl.arange(0, 32)[:, None] * 32 + tl.arange(0, 32)[None, :]
    tl.store(out + at + 1024 * tl.program_id(1), tl.trans(tl.load(first + at)))


@pytest.fixture
def run(monkeypatch):
    use_target(monkeypatch)

    def call(kernel, a, b, expected, grid=(1,), **named):
        out = np.zeros_like(expected)
        run_ptx(kernel, *map(torch.from_numpy, (a, b, out)), grid=grid, enable_fp_fusion=True, **named)
        return out

    return call


@pytest.mark.parametrize(("kind", "largest", "error"), [("f4", 1e7, 2e-6), ("f8", 1e4, 1e-13)])
def test_functions_of_floats(run, kind, largest, error):
    """Large angles take a slow way, with a table and local memory, which only some threads go."""
    draw = np.random.default_rng(0).uniform
    a, b = (draw(-1, 1, 128) * largest ** draw(0, 1, 128)).astype(kind), draw(-9, 9, 128).astype(kind)
    size = abs(a)
    roots = np.sqrt(size), size**-0.5, np.cbrt(a), np.log2(size), np.log(size)
    turns = np.sin(a), np.cos(a), np.arctan2(a, b), np.exp2(b), np.exp(b)
    expected = np.stack(
        [*roots, *turns, a / b, np.floor(a), np.ceil(a), np.trunc(a), np.fmin(a, b), size.cumsum()]
    )
    np.testing.assert_allclose(run(of_floats, a, b, expected), expected, rtol=error)


@pytest.mark.parametrize("kind", ["i4", "i8", "u8"])
def test_functions_of_integers(run, kind):
    draw, limits = np.random.default_rng(0).integers, np.iinfo(kind)
    a, b = draw(limits.min, limits.max, (2, 128), kind) >> draw(0, limits.bits - 4, (2, 128), kind) | 1
    divided = (a - np.fmod(a, b)) // b, np.fmod(a, b), (a - np.fmod(a, 7)) // 7
    expected = np.stack([*divided, a * b, a >> (b & 31), a << (b & 7), abs(a), a & ~b, b.cumsum(dtype=kind)])
    np.testing.assert_array_equal(run(of_integers, a, b, expected), expected)


def test_a_seed_gives_approximate_instructions_a_small_and_repeatable_error(run):
    a, b = np.tile(np.random.default_rng(0).uniform(0.1, 9, (2, 64)).astype("f4"), 2)
    wide = a.astype("f8")
    rounded = np.stack([np.exp2(wide), wide / b, wide**0.5, wide**-0.5, wide**0.5]).astype("f4")
    found = np.stack([run(approximate, a, b, rounded, error_seed=seed) for seed in (0, 1, 2, 0)])
    units = abs(found.view("i4") - rounded.view("i4")).max((0, 2))
    assert units.tolist() == [2, 2, 2, 2, 0]
    assert (found[..., :64] == found[..., 64:]).all() and (found[0] == found[3]).all()
    assert (found[0] != found[1]).any()


def test_a_change_of_layout_through_shared_memory(run):
    a = np.arange(1024, dtype="f4").reshape(32, 32)
    expected = np.array([a.T] * 3, order="C")
    np.testing.assert_array_equal(run(transposed, a, a, expected, grid=(1, 3)), expected)


def test_a_barrier_that_some_threads_pass_by_is_a_fault():
    body = "mov.u32 %r1, %tid.x; setp.lt.u32 %p1, %r1, 5; @%p1 bra END; bar.sync 0; END: ret;"
    with pytest.raises(PtxError, match="only some threads"):
        Kernel(f".entry k() {{ .reg .pred %p<2>; .reg .b32 %r<2>; {body} }}").launch([], [], (2,), 32, 0)
