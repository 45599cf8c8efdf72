"""Turning covariates into the questions that a group analysis asks."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bidsapp.core.arrays import Bools, Floats, Ints
from bidsapp.core.errors import UnusableValueError

Kind = Literal["mean", "adjusted", "slope", "difference", "omnibus"]
Covariate = Floats | Sequence[str | None]

_MOST_LEVELS_PAIRED = 4
_SMALLEST_SOUND_LEVEL = 3


@dataclass(frozen=True, eq=False)
class Term:
    """One hypothesis in a linear model: the coefficients of `tested` are zero.

    Attributes
    ----------
    label
        Letters and digits, unique within a model; None for the plain mean.
    included
        (subjects,), True for those who have every covariate.
    tested, nuisance
        (included subjects, regressors); together they span the model.
    groups
        (included subjects,), for a term that compares groups with variances of their own.
    """

    label: str | None
    kind: Kind
    column: str | None
    description: str
    included: Bools
    tested: Floats
    nuisance: Floats
    groups: Ints | None = None

    @property
    def is_mean(self) -> bool:
        """Whether it asks about a mean, which no reordering of subjects would change."""
        return self.kind in {"mean", "adjusted"}

    @property
    def regressors(self) -> Floats:
        """The whole model, nuisance first."""
        return np.column_stack([self.nuisance, self.tested])

    def describe(self) -> dict[str, str | None]:
        """Return its entry in a sidecar."""
        return {
            "Label": self.label,
            "Kind": self.kind,
            "Column": self.column,
            "Description": self.description,
        }


@dataclass(frozen=True)
class Model:
    """The terms of one model that holds all covariates."""

    terms: tuple[Term, ...]
    warnings: tuple[str, ...]


def mean_term(n_subjects: int) -> Term:
    """Return the one-sample test."""
    ones = np.ones((n_subjects, 1))
    everyone = np.ones(n_subjects, dtype=bool)
    return Term(None, "mean", None, "The mean over subjects", everyone, ones, ones[:, :0])


def covariate_model(covariates: Mapping[str, Covariate]) -> Model:
    """Return the adjusted mean and the terms of each covariate, each adjusted for the others.

    Parameters
    ----------
    covariates
        A value per subject: an array of numbers with NaN for missing ones, or a sequence of
        category names with None. A subject who lacks any is left out of every term.

    Returns
    -------
    Model
        Its terms, to be tested one by one with `bidsapp.stats.inference.infer`.

    Examples
    --------
    >>> model = covariate_model({"age": np.array([20.0, 31, 25, 40]), "sex": list("FMMF")})
    >>> [term.label for term in model.terms]
    ['adjusted', 'age', 'sex']
    """
    included = np.logical_and.reduce([_present(values) for values in covariates.values()])
    coded = {name: _code(values, included) for name, values in covariates.items()}
    warnings = [text for name, code in coded.items() for text in _cautions(name, code)]
    coded = {name: code for name, code in coded.items() if code.columns.shape[1]}
    if not coded:
        raise UnusableValueError(
            f"no covariate varies among the {included.sum()} subjects who have them"
        )
    blocks = [code.columns - code.columns.mean(axis=0) for code in coded.values()]
    design = np.column_stack([np.ones(included.sum()), *blocks])
    _check_design(design, list(coded))

    def term(label: str, kind: Kind, column: str | None, text: str, contrast: Floats) -> Term:
        others = np.linalg.svd(contrast)[2][len(contrast) :].T
        # Not a matrix product, whose rounding may tell subjects with equal covariates apart.
        tested, nuisance = (
            (design[:, :, None] * mix).sum(axis=1) for mix in (np.linalg.pinv(contrast), others)
        )
        groups = coded[column].groups if column else None
        return Term(label, kind, column, text, included, tested, nuisance, groups)

    unit = np.eye(design.shape[1])
    text = f"The mean at the sample's average of {', '.join(coded)}"
    terms = [term("adjusted", "adjusted", None, text, unit[:1])]
    ends = np.cumsum([1, *(block.shape[1] for block in blocks)])
    for (name, code), start, stop in zip(coded.items(), ends, ends[1:], strict=False):
        others = ", ".join(other for other in coded if other != name)
        for label, kind, text, contrast in _questions(name, list(code.levels), unit[start:stop]):
            adjusted = f"{text}, adjusted for {others}" if others else text
            terms.append(term(label, kind, name, adjusted, contrast))
    return Model(tuple(_with_unique_labels(terms)), tuple(warnings))


@dataclass(frozen=True)
class _Coded:
    """A covariate's regressors (none if it is constant), and the size of each level.

    `groups` holds each subject's level, or which of just two numbers they have, if every group is
    large enough for a variance of its own.
    """

    columns: Floats
    levels: Mapping[str, int]
    groups: Ints | None


def _present(values: Covariate) -> Bools:
    if isinstance(values, np.ndarray):
        return np.isfinite(values)
    return np.array([value is not None for value in values], dtype=bool)


def _code(values: Covariate, included: Bools) -> _Coded:
    if isinstance(values, np.ndarray):
        column = values[included, None].astype(np.float64)
        distinct, codes = np.unique(column.ravel(), return_inverse=True)
        groups = _if_large(codes) if len(distinct) == 2 else None
        return _Coded(column if len(distinct) > 1 else column[:, :0], {}, groups)
    names = [str(value) for value in itertools.compress(values, included)]
    sizes = Counter(sorted(names, key=lambda name: (name.casefold(), name)))
    position = {level: index for index, level in enumerate(sizes)}
    codes = np.array([position[name] for name in names], dtype=np.intp)
    columns = (codes[:, None] == np.arange(1, len(sizes))).astype(np.float64)
    return _Coded(columns, sizes, _if_large(codes))


def _if_large(groups: Ints) -> Ints | None:
    return groups if (np.bincount(groups) >= _SMALLEST_SOUND_LEVEL).all() else None


def _cautions(name: str, code: _Coded) -> Iterator[str]:
    if not code.columns.shape[1]:
        yield f"{name} is the same for all subjects, so it is left out of the model."
        return
    if small := [level for level, size in code.levels.items() if size < _SMALLEST_SOUND_LEVEL]:
        yield (
            f"{name} has fewer than {_SMALLEST_SOUND_LEVEL} subjects at {', '.join(small[:5])}, "
            "so its tests assume that all levels have one variance. Check their spelling."
        )


def _check_design(design: Floats, names: Sequence[str]) -> None:
    n_subjects, n_parameters = design.shape
    if n_subjects <= n_parameters:
        raise UnusableValueError(
            f"a model of {', '.join(names)} has {n_parameters} parameters, and only {n_subjects} "
            "subjects have these covariates"
        )
    if np.linalg.matrix_rank(design / np.linalg.norm(design, axis=0), tol=1e-6) < n_parameters:
        raise UnusableValueError(f"one of {', '.join(names)} follows from the others")


def _questions(
    name: str, levels: Sequence[str], rows: Floats
) -> Iterator[tuple[str, Kind, str, Floats]]:
    """Yield label, kind, description and contrast; `rows` pick the covariate's coefficients."""
    if not levels:
        yield name, "slope", f"The change per unit of {name}", rows
        return
    if len(levels) > 2:
        yield name, "omnibus", f"Any difference between the {len(levels)} levels of {name}", rows
    if len(levels) <= _MOST_LEVELS_PAIRED:
        offsets = np.vstack([np.zeros(rows.shape[1]), rows])
        for a, b in itertools.combinations(range(len(levels)), 2):
            label = name if len(levels) == 2 else f"{name}{levels[b]}vs{levels[a]}"
            text = f"{levels[b]} minus {levels[a]} in {name}"
            yield label, "difference", text, offsets[[b]] - offsets[[a]]


def _with_unique_labels(terms: Sequence[Term]) -> Iterator[Term]:
    """Make labels fit for file names, also where the file system ignores letter case."""
    taken: set[str] = set()
    for term in terms:
        stem = re.sub(r"[^A-Za-z0-9]", "", term.label or "")[:40] or "covariate"
        candidates = itertools.chain([stem], (f"{stem}{number}" for number in itertools.count(2)))
        label = next(label for label in candidates if label.lower() not in taken)
        taken.add(label.lower())
        yield replace(term, label=label)
