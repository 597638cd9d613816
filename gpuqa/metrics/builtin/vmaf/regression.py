"""A trained model: from features to a score, by support-vector regression, a polynomial and a clip."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpuqa.metrics.builtin.vmaf.features import LackingError, array_module, short_name

_FRAMES_AT_ONCE = 1024


@dataclass(frozen=True)
class Regression:
    names: list[str]
    options: list[dict[str, Any]]  # For each feature.
    slopes: list[float]  # Of the score, then of each feature.
    intercepts: list[float]
    gamma: float
    rho: float
    vectors: np.ndarray  # In each row, a coefficient and then a support vector.
    transform: Mapping[str, Any]
    polynomial: list[float]
    limits: list[float]
    chroma_from_luma: float

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> Self:
        """From a file's `model_dict`. Raises ValueError if that is malformed."""
        names = _entry(content, "feature_names", list)
        options = content.get("feature_opts_dicts", [{}] * len(names))
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError("its feature_names are not names")
        if not isinstance(options, list) or [type(option) for option in options] != [dict] * len(names):
            raise ValueError("it needs one of feature_opts_dicts for each feature")
        slopes, intercepts = _scaling(content, len(names) + 1)
        gamma, rho, vectors = _support_vectors(_entry(content, "model", str), len(names))
        transform = _entry(content, "score_transform", dict) if content.get("score_transform") else {}
        transform = transform if transform.get("enabled") is True else {}
        if transform.get("knots"):
            raise LackingError("a score_transform with knots")
        terms = [transform.get(f"p{power}") for power in range(3)]
        polynomial = [0, 1, 0] if terms == [None] * 3 else [term or 0 for term in terms]
        limits = _numbers(content, "score_clip", 2) if "score_clip" in content else [-math.inf, math.inf]
        if limits[0] > limits[1]:
            raise ValueError("its score_clip has its limits reversed")
        rest = {
            "score_transform": polynomial,
            "chroma_correction_parameter": [content.get("chroma_correction_parameter", 0)],
        }
        polynomial, (guess,) = (_numbers(rest, key, len(values)) for key, values in rest.items())
        return cls(
            names, options, slopes, intercepts, gamma, rho, vectors, transform, polynomial, limits, guess
        )

    def predict(self, features: Sequence[Any]) -> Any:
        """From a value `[..., frames]` of each feature."""
        xp, values, names = array_module(features[0]), list(features), [*map(short_name, self.names)]
        for at, name in enumerate(names):
            if self.chroma_from_luma and "adm3" in names and str(name).startswith("speed_chroma"):
                guess = self.chroma_from_luma * (1 - values[names.index("adm3")])
                values[at] = xp.where(values[at] == 0, guess, values[at])
        scaled = [
            value * a + b for value, a, b in zip(values, self.slopes[1:], self.intercepts[1:], strict=True)
        ]
        inputs, starts = xp.stack(scaled, -1), range(0, values[0].shape[-1], _FRAMES_AT_ONCE)
        vectors = self.vectors if xp is np else inputs.new_tensor(self.vectors)
        parts = []
        for start in starts:
            distances = ((inputs[..., start : start + _FRAMES_AT_ONCE, None, :] - vectors[:, 1:]) ** 2).sum(
                -1
            )
            parts.append((xp.exp(-self.gamma * distances) * vectors[:, 0]).sum(-1))
        raw = (xp.concatenate(parts, -1) - self.rho - self.intercepts[0]) / self.slopes[0]
        score = self.polynomial[0] + raw * (self.polynomial[1] + raw * self.polynomial[2])
        for key, bound in (("out_lte_in", xp.minimum), ("out_gte_in", xp.maximum)):
            score = bound(score, raw) if self.transform.get(key) == "true" else score
        return score.clip(*self.limits)


def _entry(content: Mapping[str, Any], key: str, kind: type) -> Any:
    if not isinstance(content.get(key), kind):
        raise ValueError(f"its {key} is missing, or of the wrong kind")
    return content[key]


def _numbers(content: Mapping[str, Any], key: str, count: int) -> list[float]:
    values = _entry(content, key, list)
    if len(values) != count or not all(
        type(value) in (int, float) and abs(value) < 1e100 for value in values
    ):
        raise ValueError(f"its {key} must be {count} number{'s' * (count > 1)}")
    return [float(value) for value in values]


def _scaling(content: Mapping[str, Any], count: int) -> tuple[list[float], list[float]]:
    if not _entry(content, "model_type", str).endswith("LIBSVMNUSVR"):
        raise LackingError(f"the model_type {content['model_type']}")
    if (kind := _entry(content, "norm_type", str)) == "none":
        return [1.0] * count, [0.0] * count
    if kind != "linear_rescale":
        raise LackingError(f"the norm_type {kind}")
    slopes, intercepts = _numbers(content, "slopes", count), _numbers(content, "intercepts", count)
    if not slopes[0]:
        raise ValueError("its first slope is zero")
    return slopes, intercepts


def _support_vectors(text: str, features: int) -> tuple[float, float, np.ndarray]:
    """From LIBSVM's format, where an index that a vector lacks has the value 0."""
    head, _, body = text.replace("\r", "").partition("\nSV\n")
    header = {key: value.strip() for key, _, value in (line.partition(" ") for line in head.splitlines())}
    kinds = header.get("svm_type"), header.get("kernel_type")
    if all(kinds) and kinds not in (("nu_svr", "rbf"), ("epsilon_svr", "rbf")):
        raise LackingError(f"an SVM of the kind {kinds[0]} with a {kinds[1]} kernel")
    rows = [line.split() for line in body.splitlines() if line.strip()]
    vectors = np.zeros((len(rows), features + 1))
    try:
        gamma, rho = float(header["gamma"]), float(header["rho"])
        for vector, (coefficient, *entries) in zip(vectors, rows, strict=True):
            vector[0] = float(coefficient)
            for index, value in (entry.split(":") for entry in entries):
                vector[1 + range(1, features + 1).index(int(index))] = float(value)
        is_whole = all(kinds) and 0 < len(rows) == int(header["total_sv"]) and gamma >= 0
    except (KeyError, ValueError):
        is_whole = False
    if not is_whole or not np.isfinite([gamma, rho, *vectors.flat]).all():
        raise ValueError("its support vectors are damaged or incomplete")
    return gamma, rho, vectors
