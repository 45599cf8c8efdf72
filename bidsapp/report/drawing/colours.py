"""Colours that stay apart under red-green and blue-yellow colour blindness, and colour scales."""

from dataclasses import dataclass

import numpy as np

from bidsapp.core.arrays import Floats, Ints

INK = "#1f2933"
MUTED = "#66727f"
RULE = "#c9d0d7"
BLUE = "#0072b2"
VERMILION = "#d55e00"
REGION = "#ff8a1f"
BAND = "#b9d9ec"
ON = "#fde7bd"
NEITHER = "#eceff2"
MISSING = "#a9afb5"

DIVERGING = ("#08366b", "#2b7bba", "#a3cbe3", "#f8f8f8", "#f7b893", "#cf5a2b", "#6f1d06")
HEAT = ("#6a1a7c", "#c03a62", "#f07c28", "#fbc630", "#f4f021")
COOL = ("#46237a", "#33639a", "#21958f", "#6fcb5c", "#f8e630")
GREYS = ("#000000", "#ffffff")

LEVELS = 127
"""Colours in a scale: odd, so that zero has its own, and two scales fit one PNG palette."""


@dataclass(frozen=True)
class Scale:
    """Colours from `low` to `high`; values beyond take the end colours."""

    anchors: tuple[str, ...]
    low: float
    high: float

    def levels(self, values: Floats) -> Ints:
        """Return each value's place in `palette`, and `LEVELS` for NaN.

        >>> Scale(DIVERGING, -1, 1).levels(np.array([-5, 0, 1, np.nan])).tolist()
        [0, 63, 126, 127]
        """
        share = np.clip((values - self.low) / ((self.high - self.low) or 1), 0, 1)
        return np.nan_to_num(np.rint(share * (LEVELS - 1)), nan=LEVELS).astype(np.uint8)

    @property
    def palette(self) -> Ints:
        """(LEVELS + 1, 3) RGB; the last colour is for what is missing."""
        anchors = np.array([_rgb(colour) for colour in self.anchors])
        places = np.linspace(0, len(anchors) - 1, LEVELS)
        channels = [np.interp(places, range(len(anchors)), channel) for channel in anchors.T]
        return np.vstack([np.rint(channels).T, _rgb(MISSING)]).astype(np.uint8)


def covering_scale(anchors: tuple[str, ...], values: Floats) -> Scale:
    """Return a scale that reaches the largest magnitude: from 0, or round it if it diverges."""
    limit = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1
    return Scale(anchors, -limit if anchors == DIVERGING else 0, limit)


def sign_colour(value: float) -> str:
    """Return the colour of a value's side of the diverging scale."""
    return VERMILION if value > 0 else BLUE


def _rgb(colour: str) -> list[int]:
    return list(bytes.fromhex(colour[1:]))
