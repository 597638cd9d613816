"""The rates at which each codec encodes the probes of `diagnose`."""

import itertools
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpuqa.encoders import PyAvEncoder, quality_scale
from gpuqa.experiment.planning.codecs import PlannedCodec
from gpuqa.experiment.planning.point_settings import PointSettings
from gpuqa.experiment.planning.sequences import PlannedClip
from gpuqa.jobs import Executor
from gpuqa.modify import BLOCK_CONTROL, RATE_CONTROL, SCENE_CHANGES, Probe
from gpuqa.points import CheckTask, RateKind, Setting

_X264_CRFS = (20, 26, 32)
_BITS_PER_PIXEL = (0.2, 0.45, 1.0)  # The probes' own noise decides how hard they are, whatever the source.

Ladders = dict[int, tuple[Setting, list[float]]]  # By the codec's index.


class ProbeRates:
    """Finds out which kinds of rate each codec's settings allow on one sequence."""

    def __init__(
        self, codecs: dict[int, PlannedCodec], original: PlannedClip, maker: PointSettings, executor: Executor
    ) -> None:
        self._codecs, self._original = codecs, original
        checks = {
            f"{at} {kind} {rate}": (at, _for_kind(maker.of(codec, kind, original.sequence)), rate)
            for (at, codec), kind in itertools.product(codecs.items(), RateKind)
            for rate in self._candidates(codec, kind)
        }
        tasks = (CheckTask(key, setting, original.clip, [rate]) for key, (_, setting, rate) in checks.items())
        with closing(executor.run(tasks)) as results:
            taken = {
                task.codec for task, refusal in itertools.chain.from_iterable(results) if refusal is None
            }
        self._ladders: dict[RateKind, Ladders] = {kind: {} for kind in RateKind}
        for at, setting, rate in (check for key, check in checks.items() if key in taken):
            self._ladders[setting.rate_kind].setdefault(at, (setting, []))[1].append(rate)

    def of(self, probe: Probe, reference: str) -> Ladders:
        """All of one kind, or the kind would be blamed on a codec. Codecs that lack it are left out."""
        # On clips this short, holding a bitrate would be blamed on the other parts that are judged by bits.
        kinds = [RateKind.QP, RateKind.QUALITY, *[RateKind.BITRATE] * (probe is SCENE_CHANGES)]
        has_qps = any(self._stated(codec, RateKind.QP) for codec in self._codecs.values())
        if probe is RATE_CONTROL:
            kinds = [RateKind.BITRATE]
        elif probe is BLOCK_CONTROL and not has_qps:
            kinds = [RateKind.QUALITY]  # A fixed QP would switch this part off.
        choices = (self._ladders[kind] for kind in kinds)
        usable = (own for own in choices if any(self._codecs[at].name == reference for at in own))
        return max(usable, key=len, default={})

    def _stated(self, codec: PlannedCodec, kind: RateKind) -> list[float]:
        rates = self._original.rates_for(codec.table, codec.rates)
        return list(rates.values) if rates and rates.kind == kind else []

    def _candidates(self, codec: PlannedCodec, kind: RateKind) -> list[float]:
        clip, encoder = self._original.clip, codec.setting.encoder
        assert encoder is not None
        if kind == RateKind.BITRATE:
            kilopixels = clip.format.width * clip.format.height * float(clip.fps) / 1000
            return [float(np.ceil(kilopixels * bits)) for bits in _BITS_PER_PIXEL]
        if kind == RateKind.QP and not encoder.takes_qp:
            return []
        if scale := quality_scale(encoder):
            settings, crfs = zip(*scale.like_x264.items(), strict=True)
            return np.interp(_X264_CRFS, crfs, settings).round().tolist()
        return self._stated(codec, kind)


def _for_kind(setting: Setting) -> Setting:
    """A second pass only serves to meet a bitrate."""
    is_needless = setting.rate_kind != RateKind.BITRATE and isinstance(setting.encoder, PyAvEncoder)
    return replace(setting, passes=1) if is_needless else setting
