"""What the group's tests share, whether of edges, parameters or voxels."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidsapp.core.arrays import Bools, Floats
from bidsapp.derivatives.store import StoredFile
from bidsapp.report.content import Detail, Finding, Section
from bidsapp.report.wording import ALPHA, counted, passing, signed, spread

COLUMNS = ("effect", "se", "n", "p", "q", "p_fwe")


@dataclass(frozen=True)
class GroupTest:
    """One family of tests, as the sidecar of one of its files describes it."""

    file: StoredFile

    @property
    def kind(self) -> str:
        """What is tested: `mean`, `adjusted`, `slope`, `difference` or `omnibus`."""
        return self.file.sidecar["Term"]["Kind"]

    @property
    def is_mean(self) -> bool:
        """Whether it asks about everyone's mean, with or without covariates held."""
        return self.kind in {"mean", "adjusted"}

    @property
    def term(self) -> str | None:
        """The `desc` of its files; None for the mean."""
        return self.file.entities.get("desc")

    @property
    def contrast(self) -> str | None:
        """The contrast whose ON minus OFF values are tested, if any."""
        return self.file.entities.get("contrast")

    @property
    def tag(self) -> str:
        """What tells its figures from those of other terms."""
        return f"By{self.term}" if self.term else ""

    @property
    def fdr(self) -> float:
        """The level for q."""
        return self.file.sidecar["Test"]["FDR"]

    @property
    def rule(self) -> str:
        """When a result counts as significant."""
        permuted = self.file.sidecar["Test"]["Permutations"]
        return f"q < {self.fdr:g}{f' or p_fwe < {ALPHA}' if permuted else ''}"

    def title(self, subject: str) -> str:
        """Say what is tested of `subject`."""
        text = self.file.sidecar["Term"]["Description"].rstrip(".")
        return f"{subject}: {text[0].lower()}{text[1:]}" if self.term else subject

    def significant(self, q: Floats, p_fwe: Floats) -> Bools:
        """Mark what passes either correction."""
        return (q < self.fdr) | (p_fwe < ALPHA)

    def finding(
        self,
        topic: str,
        scope: str,
        noun: str,
        verbs: tuple[str, str],
        columns: Mapping[str, Floats],
        names: Sequence[str] = (),
    ) -> Finding:
        """Say how many tests pass, and name them if they have `names` and are in order of p.

        `verbs` say, of one `noun` and of several, what a test of the mean shows.
        """
        q, p_fwe = columns["q"], columns["p_fwe"]
        if self.term:
            column = self.file.sidecar["Term"]["Column"]
            verbs = (f"depends on {column}", f"depend on {column}")
            topic, scope = column, f"{self.title(topic)}; {scope}".rstrip("; ")
        passed = self.significant(q, p_fwe)
        count = int(passed.sum())
        levels = self.rule
        if count and np.isfinite(p_fwe).any():
            levels = (
                f"{(q < self.fdr).sum():,} at a false discovery rate of {self.fdr:g} (q), "
                f"{(p_fwe < ALPHA).sum():,} at a family-wise error of {ALPHA} (p_fwe)"
            )
        most = self.file.sidecar["NumberOfSubjects"]
        sizes = f"= {spread(columns['n'])}" if "n" in columns else f"≤ {most}"
        text = f"{passing(count, len(q), noun)} {verbs[count > 1]}."
        if not count:
            text = f"Nothing survives correction among {counted(len(q), noun)}."
        details = [
            Detail(name, _numbers(columns["effect"][row], q[row], p_fwe[row]))
            for row, name in enumerate(names)
            if passed[row]
        ]
        return Finding(
            topic,
            scope,
            text,
            count,
            details,
            basis=f"n {sizes}; {levels}",
            tone="aside" if self.term else "plain",
        )


def _numbers(effect: float, q: float, p_fwe: float) -> str:
    parts = {signed(effect): effect, f"q = {q:.2g}": q, f"p_fwe = {p_fwe:.2g}": p_fwe}
    return ", ".join(text for text, value in parts.items() if np.isfinite(value))


def sections_by_term(
    title: str,
    files: Iterable[StoredFile],
    build: Callable[[str, str | None, list[GroupTest]], Section],
) -> Iterator[Section]:
    """Build a section for the mean, then one per covariate term, folded if it found nothing."""
    terms: dict[str | None, list[GroupTest]] = {None: []}
    for test in map(GroupTest, files):
        terms.setdefault(test.term, []).append(test)
    for term in sorted(terms, key=lambda term: (term is not None, term == "adjusted")):
        ending = "" if term is None else ", adjusted" if term == "adjusted" else f", by {term}"
        section = build(title + ending, term, terms[term])
        found = any(isinstance(block, Finding) and block.count for block in section.blocks)
        if section.blocks:
            yield replace(section, folded=term is not None and not found)
