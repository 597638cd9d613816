#!/bin/sh
# Four codecs under all analyzers.
# Usage: all_analyzers.sh CLIP... [options of `gpuqa run`]. Results go to out/all_analyzers unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/all_analyzers.toml" --out out/all_analyzers "$@"
