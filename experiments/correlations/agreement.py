"""Whether what was measured bears the prediction out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from bridge.correlations.prediction import Correction
from experiments.correlations.measuring import Measurement


def missed_means(correction: Correction, measured: Measurement) -> Iterator[str]:
    """Warn of each mean that the prediction misses by more than chance and the next order explain."""
    for name, entry in measured.means["species"].items():
        predicted, (low, high) = correction.predicted["species"][name], entry["mean_interval"]
        left_out = min(predicted["mean_error"], max(abs(predicted["mean_shift"]), 0.01)) + 1e-3
        allowed = 0.75 * (high - low) + left_out * correction.pde["species"][name]["mean"]
        if abs(entry["mean"] - predicted["mean"]) > allowed:
            yield f"The measured mean of {name} is {entry['mean']:.4g}, and first order gives {predicted['mean']:.4g}."


def missed_pairs(pairs: list[dict[str, Any]]) -> Iterator[str]:
    """Warn of each curve of `Correlations.pairs` that is further off than chance and the next order explain."""
    for entry in pairs:
        if (gaps := _gaps(entry)).max() > 0:
            ring = int(np.argmax(gaps))
            where = f" at r = {entry['r'][ring]:.3g}" * (len(gaps) > 1)
            yield (
                f"The pair correlation of {_label(entry)}{where} is {entry['measured'][ring]:.4g}, and first order "
                f"gives {entry['predicted'][ring]:.4g}. That is more than chance and the next order explain."
            )


def coverage(pairs: list[dict[str, Any]]) -> Iterator[str]:
    """Say which measured curves cover the predicted ones, and which miss them by no more than the next order."""
    covering = [_label(entry) for entry in pairs if entry["covers"]]
    close = [_label(entry) for entry in pairs if entry["covers"] is False and _gaps(entry).max() <= 0]
    if covering:
        which = "every pair correlation" if len(covering) == len(pairs) else ", ".join(covering)
        yield f"For {which}, the prediction lies within the measured 95% band of the whole curve."
    if close:
        yield f"For {', '.join(close)}, the prediction misses the measured band by no more than the next order."


def _label(entry: dict[str, Any]) -> str:
    return f"{entry['first']} with {entry['second']}"


def _gaps(entry: dict[str, Any]) -> np.ndarray:
    """Return how far the measured band lies from the prediction's range in each ring. They overlap at 0 or less."""
    (low, high), (least, most) = entry["measured_band"].T, entry["predicted_interval"].T
    return np.nan_to_num(np.maximum(low - most, least - high))
