import json

from gpuqa.metrics import BACKENDS, METRICS, Backend, Frames, Kernel


def test_every_backend_here_is_checked_and_timed(cli, tmp_path):
    path = tmp_path / "selftest.json"
    outcome = cli("selftest", "-m", "psnr,vqm", "--device", "cpu", "--size", "320x240", "--json", path)
    assert outcome.status == 0
    assert "triton is not checked" in outcome.err
    report = json.loads(path.read_text())
    assert {"cpu", "system", "python", "torch", "numba", "av", "ffmpeg"} <= report["machine"].keys()
    assert [(row["input"], row["frames_per_second"] > 0) for row in report["end_to_end"]] == [
        ("y4m", True),
        ("h264", True),
    ]
    rows = report["kernels"]
    expected = [
        (backend, operation) for backend in ("torch", "numba") for operation in ("differences", "vqm")
    ]
    assert [(row["backend"], row["operation"]) for row in rows] == expected
    assert all(row["fault"] is None and row["planes_per_second"] > 0 for row in rows)
    assert [row["cases"] > 0 for row in rows] == [False, False, True, True]
    assert (outcome.out.count(" ok "), outcome.out.count(" definition ")) == (2, 2)


def test_a_kernel_that_is_wrong_only_at_16_bits_fails(cli, monkeypatch):
    def overflows(ref, dist, plane):
        return METRICS.get("psnr").operations[0].function(Frames([ref], [dist], plane.peak)).clamp(max=2**40)

    faulty = Backend(name="faulty", description="", kernels=(Kernel(("differences",), overflows),))
    monkeypatch.setitem(BACKENDS._items, "faulty", faulty)
    outcome = cli("selftest", "--backend", "faulty", "--device", "cpu")
    assert outcome.status == 1
    assert "FAILED" in outcome.out and "16-bit" in outcome.err


def test_a_size_that_compare_refuses_is_a_note(cli):
    outcome = cli("selftest", "-m", "vqm", "--device", "cpu", "--size", "5x5")
    assert outcome.status == 0 and "compare is not timed: vqm needs at least 8x8" in outcome.err


def test_checking_nothing_is_an_error(cli):
    outcome = cli("selftest", "--backend", "triton", "--device", "cpu")
    assert outcome.status == 2
    assert "TRITON_INTERPRET=1" in outcome.err
