#!/bin/sh
# Every rate-distortion model, updater and mode, and the closed loop, on each clip.
# Usage: rdmodels.sh CLIP... [options of `gpuqa rdmodels`]. Results go to out/rdmodels/N-NAME, or under $OUT.
PATH="$(dirname "$0")/../../.venv/bin:$PATH"

clips=0
for word; do
    case $word in -*) break ;; esac
    clips=$((clips + 1))
done
[ "$clips" -gt 0 ] || { echo "usage: $0 CLIP... [options of gpuqa rdmodels]" >&2; exit 2; }

run_clip() {
    shift "$clips"
    echo "== $clip"
    gpuqa rdmodels "$clip" --out "${OUT:-out/rdmodels}/$number-$(basename "$clip")" "$@"
}

number=0
for clip; do
    number=$((number + 1))
    [ "$number" -le "$clips" ] || break
    run_clip "$@" || exit
done
