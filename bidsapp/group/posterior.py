"""The balloon model across subjects, from each run's full posterior."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from bidsapp.core.arrays import Floats
from bidsapp.core.text import abridge
from bidsapp.derivatives.formats import MISSING, damaged
from bidsapp.derivatives.schema.balloon import COUPLINGS, COVARIANCE, NAMES, POSTERIOR
from bidsapp.derivatives.store import StoredFile
from bidsapp.derivatives.writer import Writer
from bidsapp.group.cohorts import Member
from bidsapp.group.pooling import NotComparableError, Pool
from bidsapp.group.questions import ONE_SUBJECT, Questions
from bidsapp.stats.hierarchy import (
    FIT_BIAS,
    Likelihood,
    infer_effects,
    pair_likelihoods,
    share_shape,
)

Name = tuple[str, ...]


class _Run(NamedTuple):
    label: str
    names: tuple[Name, ...]
    prior_sd: Floats
    mean: Floats
    covariance: Floats


def write_posterior(pool: Pool, questions: Questions, out: Writer) -> None:
    """Stage each term's effects on the couplings, with the probability that they are not 0."""
    by_subject = _read_subjects(pool)
    runs = [run for sides in by_subject for side in sides for run in side]
    priors = {name: sd for run in runs for name, sd in zip(run.names, run.prior_sd, strict=True)}
    if len(by_subject) == 1:
        raise NotComparableError(ONE_SUBJECT)
    if not priors:
        raise NotComparableError(
            "The balloon model estimates no coupling to model across subjects."
        )
    places = {name: place for place, name in enumerate(priors)}
    likelihoods = [_find_likelihoods(side) for side in zip(*by_subject, strict=True)]
    subjects, present = [], []
    for sides in by_subject:
        first, *second = map(partial(_add_runs, places=places), sides, likelihoods)
        subjects.append(pair_likelihoods(first, second[0]) if second else first)
        named = [{name for run in side for name in run.names} for side in sides]
        present.append([all(name in side for side in named) for name in places])

    prior_sd = np.tile(list(priors.values()), len(pool.sides))
    asked = np.arange(prior_sd.size) >= prior_sd.size - len(places)  # of a pair, the differences
    keys = {
        key: [None if cell == MISSING else cell for cell in cells]
        for key, cells in zip(NAMES, zip(*places, strict=True), strict=True)
    }
    for term in questions.list_terms(pool, out):
        if term.tested.shape[1] > 1:  # an omnibus term has no one effect
            continue
        found = infer_effects(
            subjects, prior_sd, term, asked=asked, bias=0 if pool.pair else FIT_BIAS
        )
        n = np.array(present)[term.included].sum(axis=0)
        numbers = {
            "effect": found.effect,
            "se": found.se,
            "probability": found.probability,
            "between_sd": found.spread,
        }
        enough = n > term.regressors.shape[1]
        out.table(
            POSTERIOR.at(**pool.labels, desc=term.label).ending,
            {**keys, **{k: np.where(enough, v, np.nan) for k, v in numbers.items()}, "n": n},
            {
                **POSTERIOR.describe(),
                "Description": pool.describe(POSTERIOR.description),
                "NumberOfSubjects": int(term.included.sum()),
                "RunWeights": "precision",
                "Term": term.describe(),
            },
        )


def note_missing_posteriors(pool: Pool) -> Iterator[str]:
    """Name the runs of a pool of parameters that were stored without their full posterior."""
    ending = COVARIANCE.at(**pool.entities).ending
    if old := [member.name for member in pool.members if ending not in member.endings]:
        yield (
            f"{len(old)} of {len(pool.members)} balloon fits have no stored covariance, as is so "
            f"for boldyn 0.1.0: {abridge(old, most=3)}. They are in the t tests, but not in the "
            "hierarchical model. For that, run their participant level again with --overwrite."
        )


def _read_subjects(pool: Pool) -> list[list[list[_Run]]]:
    """Return the sound runs of each subject, on each side of the pool."""
    runs: dict[str, _Run] = {}

    def read(member: Member, file: StoredFile) -> Floats:
        runs[member.name] = run = _read_run(member.name, file)
        return np.array([[run.mean.sum()]])  # for the cohort's checksum

    for _ in pool.subject_sides(read):
        pass
    found: dict[str, list[list[_Run]]] = defaultdict(lambda: [[] for _ in pool.sides])
    for number, side in enumerate(pool.sides):
        for member in side.used:
            found[member.subject][number].append(runs[member.name])
    return [found[subject] for subject in pool.subjects]


def _read_run(label: str, file: StoredFile) -> _Run:
    """Return what a run says of its couplings, with its other parameters integrated out."""
    table = file.table()
    names = list(zip(*map(table.text, NAMES), strict=True))
    rows = np.flatnonzero([name[0] in COUPLINGS for name in names])
    mean, prior_sd = table.numbers("mean")[rows], table.numbers("prior_sd")[rows]
    covariance = table.values(table.columns.index("prior_sd") + 1)
    if covariance.shape != (len(names),) * 2 or len(set(names)) < len(names):
        raise damaged(file.path, "its rows and its columns do not match")
    covariance = covariance[np.ix_(rows, rows)]
    finite = all(np.isfinite(each).all() for each in (mean, prior_sd, covariance))
    if not (finite and (prior_sd > 0).all() and (np.linalg.eigvalsh(covariance) > 0).all()):
        raise damaged(file.path, "its numbers are no normal distribution")
    return _Run(label, tuple(names[row] for row in rows), prior_sd, mean, covariance)


def _find_likelihoods(subjects: Sequence[Sequence[_Run]]) -> dict[str, Likelihood]:
    """Return each run's likelihood by its label; runs of one model share their shape."""
    models = defaultdict(list)
    for run in chain(*subjects):
        models[run.names].append(run)
    found: dict[str, Likelihood] = {}
    for runs in models.values():
        means, covariances = [run.mean for run in runs], [run.covariance for run in runs]
        shared = share_shape(np.array(means), np.array(covariances), runs[0].prior_sd)
        found |= zip((run.label for run in runs), shared, strict=True)
    return found


def _add_runs(
    runs: Sequence[_Run], likelihoods: dict[str, Likelihood], places: dict[Name, int]
) -> Likelihood:
    total = Likelihood(np.zeros((len(places),) * 2), np.zeros(len(places)))
    for run in runs:
        at = np.array([places[name] for name in run.names], dtype=np.intp)
        total.precision[np.ix_(at, at)] += likelihoods[run.label].precision
        total.pull[at] += likelihoods[run.label].pull
    return total
