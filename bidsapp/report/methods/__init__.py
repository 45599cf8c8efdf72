"""The methods text, made from what the sidecars say was done.

Each run yields its own sentences. One that does not hold for every run says which it holds for,
so the text stays true when runs differ in their settings.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from bidsapp.derivatives.store import StoredRun
from bidsapp.report.methods import sentences
from bidsapp.report.methods.references import REFERENCES
from bidsapp.report.methods.tasks import (
    describe_coupling,
    describe_courses,
    describe_posterior,
    describe_responses,
)
from bidsapp.report.wording import counted, listed, spread

_TOPICS = (
    sentences.preparation,
    describe_responses,
    sentences.activity,
    describe_coupling,
    sentences.connectivity,
    sentences.direction,
    sentences.balloon,
)


@dataclass(frozen=True)
class Methods:
    """Paragraphs of plain text, and the works that they cite."""

    paragraphs: Sequence[str]
    references: Sequence[str]

    def markdown(self) -> str:
        """Return the text as Markdown, in which users' names stay plain text."""
        lines = ["# Methods", *map(_escaped, self.paragraphs or ["No run has results yet."])]
        if self.references:
            lines += ["## References", "\n".join(f"- {work}" for work in self.references)]
        return "\n\n".join(lines) + "\n"


MethodsSource = Callable[[], Methods]


def describe(runs: Iterable[StoredRun], tasks: Sequence[StoredRun]) -> Methods:
    """Describe the analyses of some runs, which are read one at a time, and of the group."""
    holders: list[dict[str, list[str]]] = [defaultdict(list) for _ in _TOPICS]
    stored, kept = [], []
    for run in runs:
        if not (file := run.get("volumes")):
            continue
        stored.append(file.sidecar["NumberOfVolumes"])
        kept.append(file.sidecar["NumberOfVolumesKept"])
        for topic, found in zip(_TOPICS, holders, strict=True):
            for sentence in dict.fromkeys(topic(run)):
                found[sentence].append(run.entities["sub"])
    paragraphs = [_paragraph(found, len(stored)) for found in holders if found]
    if paragraphs:
        runs_had = f"Each of the {len(stored):,} runs had" if len(stored) > 1 else "The run had"
        rest = "all kept" if kept == stored else f"of which {spread(kept)} were kept"
        paragraphs[0] += f" {runs_had} {spread(stored)} volumes, {rest}."
    paragraphs += dict.fromkeys(
        " ".join([*sentences.group(task), *describe_posterior(task), *describe_courses(task)])
        for task in tasks
    )

    text = " ".join(paragraphs)
    works = sorted({work for key, work in REFERENCES.items() if key in text})
    return Methods([paragraph for paragraph in paragraphs if paragraph], works)


def _paragraph(holders: dict[str, list[str]], n_runs: int) -> str:
    parts = []
    for subjects, alike in itertools.groupby(holders, key=holders.__getitem__):
        text = " ".join(alike)
        if len(subjects) < n_runs:
            names = listed((f"sub-{label}" for label in dict.fromkeys(subjects)), 5)
            text = f"[In {len(subjects):,} of {counted(n_runs, 'run')}, from {names}: {text}]"
        parts.append(text)
    return " ".join(parts)


def _escaped(text: str) -> str:
    """Disarm HTML, links, emphasis and maths; an underscore within a word is harmless."""
    text = re.sub(
        r"[\\`*$|~]|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split())
    )
    return text.replace("&", "&amp;").replace("<", "&lt;")
