#!/bin/sh
# Which of x264's options matter to each analyzer.
# Usage: x264_grid.sh CLIP... [options of `gpuqa run`]. Results go to out/x264_grid unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/x264_grid.toml" --out out/x264_grid "$@"
