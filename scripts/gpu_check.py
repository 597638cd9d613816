"""Check and time gpuqa on this machine's GPU, in under ten minutes. See docs/guides/gpu-check.md."""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parent))  # `python -P` leaves this folder out.
    from gpu_steps.driver import main  # type: ignore[import-not-found, unused-ignore]

    sys.exit(main())
