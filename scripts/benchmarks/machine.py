"""The machine and the versions that the figures come from."""

from importlib.metadata import version

import imageio_ffmpeg
from timing import print_table

from gpuqa.core.machine import core_count, processor_name
from gpuqa.devices.choice import device_model, device_name
from gpuqa.devices.description import describe_machine

PEERS = "kornia", "scikit-image", "pytorch-msssim"


def main() -> None:
    from gpuqa_kernels.cpu.native.target import has_feature

    vectors = next((name for name in ("avx512bw", "avx2", "neon") if has_feature(name)), "no wide vectors")
    device, facts = device_name("auto"), describe_machine([])
    ours = (f"{name} {facts[name]}" for name in ("python", "torch", "numba", "av", "ffmpeg"))
    peers = f"FFmpeg {imageio_ffmpeg.get_ffmpeg_version()}", *(f"{name} {version(name)}" for name in PEERS)
    row = [
        f"{core_count()} cores of {processor_name()}, {vectors.upper()}",
        "none" if device == "cpu" else device_model(device),
        ", ".join(ours),
        ", ".join(peers),
    ]
    print_table(["Processor", "GPU", "gpuqa runs on", "Peers"], [row])


if __name__ == "__main__":
    main()
