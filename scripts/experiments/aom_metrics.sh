#!/bin/sh
# SVT-AV1 against x265 at fixed QPs, by the metrics of AOM's common test conditions.
# Usage: aom_metrics.sh CLIP... [options of `gpuqa run`]. Results go to out/aom_metrics unless --out is given.
here=$(dirname "$0")
PATH="$here/../../.venv/bin:$PATH" exec gpuqa run "$here/aom_metrics.toml" --out out/aom_metrics "$@"
