#!/bin/sh
# x264, x265, VP9, SVT-AV1, MPEG-4 and MPEG-2, timed.
# Usage: codec_comparison.sh CLIP... [options of `gpuqa run`]. Results go to out/codec_comparison unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/codec_comparison.toml" --out out/codec_comparison "$@"
