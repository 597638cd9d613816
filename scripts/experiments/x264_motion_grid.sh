#!/bin/sh
# Which of x264's options matter under synthetic motion.
# Usage: x264_motion_grid.sh [options of `gpuqa run`]. Results go to out/x264_motion_grid unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/x264_motion_grid.toml" --out out/x264_motion_grid "$@"
