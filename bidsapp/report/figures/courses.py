"""Coupling around the onsets of a task."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from bidsapp.core.arrays import Bools, Floats
from bidsapp.report.figures import colours
from bidsapp.report.figures.layout import dot_key, fit_title, legend, panels, patch_key
from bidsapp.report.figures.rendering import picture
from bidsapp.report.figures.timecourses import BAND_SDS

_WIDTH, _GAP, _ABREAST = 860, 52, 3


@dataclass(frozen=True)
class Course:
    """One pair over time, each array (time,), and its level before the onset."""

    title: str
    mean: Floats
    error: Floats
    passed: Bools
    baseline: float


@picture
def locked_courses(
    time: Floats,
    duration: float,
    courses: Sequence[Course],
    unit: str,
    rule: str,
    *,
    narrow: bool = False,
) -> Figure:
    """Draw pairs with their bands over the ON period, with a dot wherever `rule` holds."""
    abreast = 1 if narrow else min(len(courses), _ABREAST)
    size = (240, 90) if narrow else (min((_WIDTH + _GAP) / abreast - _GAP, 405), 140)
    figure, found = panels(
        *size, count=len(courses), abreast=abreast, gap=(_GAP, 45 if narrow else 55)
    )
    for axes, course in zip(found, courses, strict=True):
        axes.axvspan(0, duration, fc=colours.ON, zorder=0)
        reach = BAND_SDS * course.error
        axes.fill_between(
            time, course.mean - reach, course.mean + reach, fc=colours.BAND, alpha=0.8
        )
        level = axes.axhline(course.baseline, c=colours.MUTED, lw=0.8, ls="--", label="before")
        axes.plot(time, course.mean, c=colours.BLUE, lw=1.8)
        axes.plot(time[course.passed], course.mean[course.passed], "o", c=colours.VERMILION, ms=4.5)
        axes.margins(x=0, y=0.1)
        fit_title(axes, course.title)
    for axes in found[-abreast:]:
        axes.set_xlabel("Time from the onset (s)")
    figure.text(-42 / figure.bbox.width, 0.5, unit, rotation=90, ha="right", va="center")
    keys = [patch_key(colours.ON, "ON"), patch_key(colours.BAND, f"± {BAND_SDS} SE"), level]
    if any(course.passed.any() for course in courses):
        keys.append(dot_key(colours.VERMILION, rule))
    legend(found[0], keys, above=24, abreast=2 if narrow else 4)
    return figure
