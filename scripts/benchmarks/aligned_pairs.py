"""Real encodes that are in step with their sources, among them the kinds that look most like a slip."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import imageio_ffmpeg

# For each source: FFmpeg's arguments before the file, the file, and the arguments after it.
_SOURCES = {
    "foreman": ("", "foreman_cif.264", "-frames:v 100"),
    "mobile": ("", "mobile_cif.264", ""),
    "football": ("", "football_cif.mp4", "-frames:v 80"),
    "bikes": ("", "bikes.mp4", "-frames:v 100"),
    "carphone": ("", "carphone_pristine.mp4", ""),
    "titles": ("", "tears_of_steel_cuts_800x332.webm", "-frames:v 100"),
    "film": ("-ss 30", "tears_of_steel_cuts_800x332.webm", "-frames:v 100"),
    "flicker": ("", "flicker_720p_ref.mp4", "-frames:v 40"),
    "flowers": ("", "flowers_720p.264", "-frames:v 40"),
    "street": ("", "street_1080p.264", ""),
    "roof": ("", "roof_1080p_pq.mp4", ""),
    "fall": ("", "fall_1080p_hlg.mov", ""),
    "sky": ("", "sky_420p8_ref.y4m", ""),
    "sparks": ("-s 480x270 -pix_fmt yuv420p10le", "sparks_ref_480x270_10bit.yuv", ""),
}
_X264 = "-c:v libx264 -preset superfast"
_X265 = "-c:v libx265 -preset ultrafast -x265-params log-level=none"
_ENCODES = {
    "x264 18": f"{_X264} -crf 18",
    "x264 35": f"{_X264} -crf 35",
    "x264 51": "-c:v libx264 -preset faster -crf 51",
    "x264 starved": "-c:v libx264 -preset ultrafast -b:v 10k -maxrate 10k -bufsize 10k",
    "x265 30": f"{_X265} -crf 30",
    "x265 51": f"{_X265} -crf 51",
    "vp9 63": "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -crf 63 -b:v 0",
    "av1 63": "-c:v libsvtav1 -preset 12 -crf 63",
    "mpeg2 31": "-c:v mpeg2video -q:v 31 -bf 2",
    "mpeg4 31": "-c:v mpeg4 -q:v 31",
    "half size": f"-vf scale=iw/2:-2 {_X264} -crf 28",
    "quarter size": f"-vf scale=iw/4:-2 {_X264} -crf 45",
    "denoised": f"-vf hqdn3d=8:6:24:18 {_X264} -crf 28",
    "blended": f"-vf tmix=frames=2 {_X264} -crf 28",
    "blurred": f"-vf boxblur=4 {_X264} -crf 28",
    "sharpened": f"-vf unsharp=5:5:1.5 {_X264} -crf 33",
    "darkened": f"-vf eq=brightness=-0.06:contrast=0.85 {_X264} -crf 28",
    "half the frames held": f"-vf fps=15,fps=30,tpad=stop=2:stop_mode=clone {_X264} -crf 28",
    "frozen": f"-filter_complex split[a][b];[a][b]freezeframes=first=4:last=18:replace=4 {_X264} -crf 35",
}


def _ffmpeg(made: Path, *arguments: str | Path) -> Path:
    if not made.exists():
        partial = made.with_stem("partial")
        command = imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y", *arguments, partial
        subprocess.run(command, check=True, capture_output=True)
        partial.rename(made)
    return made


def aligned_pairs(clips: Path, folder: Path) -> Iterator[tuple[Path, Path]]:
    """Files that `folder` already has are not made again."""
    for name, (before, file, after) in _SOURCES.items():
        evenly = f"{after} -vf setpts=N/30/TB -r 30 -strict -1"
        source = _ffmpeg(folder / f"{name}.y4m", *before.split(), "-i", clips / file, *evenly.split())
        for label, encoding in _ENCODES.items():
            yield source, _ffmpeg(folder / f"{name}, {label}.mkv", "-i", source, *encoding.split())
