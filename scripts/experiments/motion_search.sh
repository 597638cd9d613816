#!/bin/sh
# x264's four motion searches under decimation.
# Usage: motion_search.sh CLIP... [options of `gpuqa run`]. Results go to out/motion_search unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/motion_search.toml" --out out/motion_search "$@"
