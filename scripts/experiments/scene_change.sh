#!/bin/sh
# x264 with scene-change detection on and off.
# Usage: scene_change.sh CLIP... [options of `gpuqa run`]. Results go to out/scene_change unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/scene_change.toml" --out out/scene_change "$@"
