"""Netflix's VMAF: features of both pictures, and a trained model that turns them into a score."""

import math
import os
import pkgutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpuqa_kernels.vmaf.vif import LEAST_SIDE

from gpuqa.core import GpuqaError, Message
from gpuqa.metrics.builtin.cambi import CAMBI, ENCODE_OPTIONS
from gpuqa.metrics.builtin.cambi.settings import encode_settings
from gpuqa.metrics.builtin.viewing import made_for_sdr
from gpuqa.metrics.builtin.vmaf.features import DIRECTIONS, Feature, LackingError, make_feature, short_name
from gpuqa.metrics.builtin.vmaf.model_files import ModelFile, read_model
from gpuqa.metrics.builtin.vmaf.operations import ADM, MOTION, SPEED, VIF
from gpuqa.metrics.builtin.vmaf.regression import Regression
from gpuqa.metrics.interface import Column, Metric, Option, Recipe, Setup
from gpuqa.operations import Options

_FAR_FROM_DISPLAY = 1.4  # As 720 lines are from 1080.
_MOST_NEIGHBOURS = 4  # Of any of libvmaf's features.
_TRUTHS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def _parse_truth(value: Any) -> bool:
    if str(value).lower() not in _TRUTHS:
        raise ValueError(value)
    return _TRUTHS[str(value).lower()]


@dataclass(frozen=True, kw_only=True)
class _Vmaf(Metric):
    model: str

    def possible_columns(self) -> tuple[Column, ...]:
        return (*self.columns, *map(self._feature_column, DIRECTIONS))

    def _feature_column(self, name: str) -> Column:
        return Column(f"{self.name}_{name}", "", DIRECTIONS[name], redundant=True)

    def recipe(self, setup: Setup, options: Options) -> Recipe:
        self.check_size(setup.format.plane_shapes[0], options)
        file = read_model(options.get("model", self.model))
        remarks = self._size_notes(file, setup) + made_for_sdr(self.name, setup) * bool(file.display)
        recipe = Recipe(self.columns, settings=file.settings, notes=remarks)
        try:
            if file.content is None:
                raise LackingError("float features")
            if "Cambi_feature_cambi_score" in str(file.content.get("feature_names")):
                recipe = self._tell_of_encode(recipe, file.content, setup, options)
            regression = Regression.of(file.content)
            given = zip(regression.names, regression.options, strict=True)
            features = [make_feature(self.name, name, own, setup) for name, own in given]
        except GpuqaError:
            raise
        except ValueError as error:
            raise file.refusal(str(error)) from None
        except LackingError as lacking:
            if options["features"]:
                raise GpuqaError(
                    f"{file.name}: gpuqa does not implement {lacking}; leave out the option features"
                ) from None
            note = Message(
                "other_backend",
                None,
                "{metric} runs on libvmaf, since gpuqa does not implement {part}",
                metric=self.name,
                part=str(lacking),
            )
            notes = [*recipe.notes, *[note] * (setup.backend != "libvmaf")]
            return self._on_libvmaf(replace(recipe, notes=notes, neighbours=_MOST_NEIGHBOURS), file, setup)
        recipe = self._described(recipe, regression, features, options["features"])
        if setup.backend == "libvmaf":
            return self._on_libvmaf(recipe, file, setup)
        return self._computed(recipe, regression, features)

    def _size_notes(self, file: ModelFile, setup: Setup) -> list[Message]:
        sides = setup.format.width, setup.format.height
        if not file.display:
            return []
        fill = max(max(sides) / file.display[0], min(sides) / file.display[1])
        display = "x".join(map(str, file.display))
        note = Message(
            "other_display",
            None,
            "{metric}: its model was trained for video shown at {display}, so scores at another "
            "resolution are comparable only with each other; use --scale to score at the display "
            "resolution",
            metric=self.name,
            display=display,
        )
        return [note] * (abs(math.log(fill)) > math.log(_FAR_FROM_DISPLAY))

    def _tell_of_encode(
        self, recipe: Recipe, content: dict[str, Any], setup: Setup, options: Options
    ) -> Recipe:
        told, notes = encode_settings(self.name, setup, dict.fromkeys(ENCODE_OPTIONS) | dict(options))
        regression = Regression.of(content)
        content["feature_opts_dicts"] = [
            told | given if short_name(name) == "cambi" else given
            for name, given in zip(regression.names, regression.options, strict=True)
        ]
        if setup.format.chroma == "grey":
            notes.append(
                Message(
                    "luma_only",
                    None,
                    "{metric}: there is no chroma, so the model estimates the chroma loss from luma",
                    metric=self.name,
                )
            )
        return replace(recipe, settings={**recipe.settings, **told}, notes=[*recipe.notes, *notes])

    def _described(
        self, recipe: Recipe, regression: Regression, features: list[Feature], shown: bool
    ) -> Recipe:
        cap = regression.limits[1] if math.isfinite(regression.limits[1]) else None
        columns = [self._feature_column(str(short_name(name))) for name in regression.names if shown]
        if len(set(columns)) < len(columns):
            raise GpuqaError(f"{self.name}: the model uses a feature twice; leave out the option features")
        neighbours = max(feature.neighbours for feature in features)
        return replace(recipe, columns=(replace(self.columns[0], cap=cap), *columns), neighbours=neighbours)

    def _computed(self, recipe: Recipe, regression: Regression, features: list[Feature]) -> Recipe:
        calls = {feature.call.key: feature.call for feature in features if feature.call}
        if not calls:
            raise GpuqaError(f"{self.name}: none of the model's features can vary here; use another model")

        def score(sums: Sequence[Any]) -> dict[str, Any]:
            tables, zeros = dict(zip(calls, sums, strict=True)), 0 * sums[0][..., 0]
            values = [
                feature.value(tables[feature.call.key]) if feature.call else zeros for feature in features
            ]
            names = (column.name for column in recipe.columns)
            return dict(zip(names, [regression.predict(values), *values], strict=False))

        return replace(recipe, calls=list(calls.values()), score=score)

    def _on_libvmaf(self, recipe: Recipe, file: ModelFile, setup: Setup) -> Recipe:
        def open_stream(threads: int, device: str) -> Any:
            stream = pkgutil.resolve_name(f"{__name__}.libvmaf:VmafStream")
            return stream(setup.format, file, [column.name for column in recipe.columns], threads)

        return replace(recipe, open_stream=open_stream)


def _metric(name: str, description: str, model: str, /, **options: Option) -> _Vmaf:
    features = Option(
        False, "true or false: whether the model's features get columns too", _parse_truth, True
    )
    return _Vmaf(
        name=name,
        description=description,
        columns=(Column(name, "", "higher", cap=100.0),),
        options={**options, "features": features},
        least_size=LEAST_SIDE,
        operations=(VIF, ADM, MOTION, *[CAMBI, SPEED] * bool(options)),
        model=model,
    )


_MODEL = Option("default", "default, neg, 4k, phone, v1, one of Netflix's names, or a model file", os.fspath)
METRICS = (
    _metric("vmaf", "Netflix's VMAF: v0.6.1, or any model", "default", model=_MODEL, **ENCODE_OPTIONS),
    _metric("vmaf_neg", "VMAF v0.6.1 with no gain from sharpening or contrast", "neg"),
    _metric("vmaf_4k", "VMAF v0.6.1 for a 4K display at 1.5 picture heights", "4k"),
    _metric(
        "vmaf_v1",
        "VMAF v1 for 1080p at 3 picture heights; also measures banding and chroma",
        "v1",
        **ENCODE_OPTIONS,
    ),
)
