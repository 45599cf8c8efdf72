"""What was done to one run, or to one task of the group, in the words of a methods section."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from bidsapp.core.atlas_names import find_built_in
from bidsapp.derivatives.schema import list_measures
from bidsapp.derivatives.schema.activity import ACTIVE, AMPLITUDE
from bidsapp.derivatives.schema.balloon import CONNECTIONS
from bidsapp.derivatives.schema.run import MEAN_IMAGE, NODES, VOLUMES
from bidsapp.derivatives.store import StoredRun
from bidsapp.report.methods import references as cite
from bidsapp.report.methods.preprocessing import describe_preprocessing
from bidsapp.report.stored import entity_values, find_files, is_cifti
from bidsapp.report.wording import ALPHA, contrast_words, counted, listed, spread

Sidecar = dict[str, Any]
Sentences = Iterator[str]

_FDR = "Benjamini-Hochberg procedure"
_CONFOUNDS = {
    "trans_|rot_": "head motion",
    "white_matter": "white matter",
    "csf": "CSF",
    "global_signal": "the global signal",
    "a_comp_cor": "anatomical CompCor",
}
_TESTS = {
    "joint": "All the edges into a target were allowed to change at once.",
    "edgewise": "Every source stayed in the regression, but one edge changed at a time.",
    "pairwise": (
        "As the run could not support the whole network, each regression held a single pair of "
        "regions, so a change may be indirect."
    ),
}


def preparation(run: StoredRun) -> Sentences:
    """Describe the input, censoring, cleaning and regions."""
    facts = find_files(run, VOLUMES)[0].sidecar
    settings, from_image = facts["Settings"], bool(find_files(run, MEAN_IMAGE))
    yield from describe_preprocessing(run)
    if not from_image:
        source = "Regional time series"
    elif facts["Preprocessed"]:
        source = "Preprocessed BOLD images"
    else:
        source = "BOLD images, without motion correction or other preprocessing,"
    yield (
        f"{source} were analysed with boldyn {facts['SoftwareVersion']}, a BIDS App "
        f"({cite.BIDS_APPS}), with random seed {facts['RandomSeed']}."
    )
    yield f"The repetition time was {facts['RepetitionTime']:g} s."
    has_confounds = facts["ConfoundColumns"] or facts["MeanFramewiseDisplacement"] is not None
    if settings["DummyScans"]:
        yield f"Censoring removed each run's first {counted(settings['DummyScans'], 'volume')}."
    elif settings["DummyScans"] is None and has_confounds:
        yield "Any volumes that preprocessing had flagged as non-steady were censored."
    if threshold := facts["FramewiseDisplacementThreshold"]:
        yield f"Volumes with a framewise displacement above {threshold:g} mm were censored."
    yield (
        f"Drifts below {settings['HighPass']:g} Hz were removed with a cosine basis."
        if settings["HighPass"]
        else "No high-pass filter was applied."
    )
    yield _confounds(facts["ConfoundColumns"])
    for file in find_files(run, NODES):
        yield _regions(file.sidecar, len(file.table()), from_image=from_image)


def _confounds(columns: Sequence[str]) -> str:
    if not columns:
        return "No confounds were regressed out."
    families = Counter(
        next(
            (words for start, words in _CONFOUNDS.items() if re.match(start, column)),
            column.rstrip("0123456789_") or column,
        )
        for column in columns
    )
    names = listed(
        f"{family} ({count} regressors)" if count > 1 else family
        for family, count in families.items()
    )
    return f"Confounds were regressed out: {names}."


def _regions(facts: Sidecar, count: int, *, from_image: bool) -> str:
    atlas, regions = facts["Atlas"], counted(count, "region")
    if atlas["RunSpecific"]:
        return (
            "Regions were placed on each run's own strongest activity, and their voxels averaged."
        )
    if not from_image:
        return f"The series of {regions} (atlas {atlas['Label']}) were used."
    built_in = None if atlas["Files"] else find_built_in(atlas["Label"])
    origin = f" ({built_in.description}; {cite.short(built_in.citation)})" if built_in else ""
    return f"Unsmoothed voxels were averaged in {regions} of the atlas {atlas['Label']}{origin}."


def activity(run: StoredRun) -> Sentences:
    """Describe the model of each voxel, and the threshold that was really applied."""
    if not (file := next(iter(find_files(run, ACTIVE)), None)):
        return
    facts, settings = file.sidecar, file.sidecar["Settings"]
    if settings["SmoothingFWHM"] and not is_cifti(file):
        yield f"For activity, images were smoothed by {settings['SmoothingFWHM']:g} mm FWHM."
    yield (
        "Each voxel's z-scored series was modelled as a slowly varying autoregressive level plus "
        f"white noise ({cite.ACTIVITY}). The posterior of the signal-to-noise ratio r, the "
        "level's innovation variance over the noise variance, was computed by numerical "
        "integration."
    )
    if priors := settings["ActivityPriors"]:
        yield f"The model had {listed(f'{key} = {value:g}' for key, value in priors.items())}."
    exceeds = f"the posterior probability of r > {settings['SNRThreshold']:g}"
    rate = f"a false discovery rate of {settings['FDR']:g}"
    if facts["Threshold"] == "fixed":
        yield f"Voxels were called active where {exceeds} was above 0.995."
    elif facts["Threshold"] == "fdr":
        yield f"Voxels were called active at {rate}, by the {_FDR} on one minus {exceeds}."
    else:
        spatial = settings["SpatialPrior"] and not is_cifti(file)
        how = "under a spatial prior over neighbours" if spatial else f"by the {_FDR}"
        yield (
            "Each voxel was scored by how much better a level fitted it than autocorrelated noise "
            "alone, against a null fitted to the run's own voxels; this assumes that most of them "
            f"are inactive. Voxels were called active at {rate}, {how}."
        )
    if find_files(run, AMPLITUDE):
        yield "The response amplitude was the smoothed level's difference between ON and OFF."


def connectivity(run: StoredRun) -> Sentences:
    """Describe each trajectory with its null and its contrasts."""
    for file in run.find("relmat", desc="dynamic"):
        facts = file.sidecar
        names = {key: file.entities[key] for key in ("atlas", "meas")}
        where = f" in the atlas {names['atlas']}" if len(find_files(run, NODES)) > 1 else ""
        if facts["Lag"]:
            yield (
                "Lagged connectivity was modelled as a first-order vector autoregression of the "
                f"z-scored regional series whose coefficients change over time ({cite.FILTER}); "
                f"at the sampling rate of fMRI it does not show direction ({cite.LAG})."
            )
        elif facts["Estimator"] == "mixture":
            yield (
                "Undirected connectivity was modelled as partial correlations within a volume that "
                "may change over time."
            )
        else:
            yield (
                "Undirected connectivity was modelled by regressing each z-scored region on the "
                "others in the same volume, with coefficients that change over time (after "
                f"{cite.FILTER}), scaled to partial correlations."
            )
        yield (
            f"The lag-{facts['Lag']} coefficients{where} were estimated, blind to the design, "
            f"with {_estimator(facts)}."
        )
        summary = run.get("edgesummary", **names)
        if summary and (copies := summary.sidecar.get("NumberOfStationaryCopies")):
            yield (
                "Whether each partial correlation changed at all was tested by its Bayes factor "
                f"for a change, against those of all edges in {copies:,} phase-randomised copies "
                f"of the run, and the p-values adjusted by the {_FDR}."
            )
        if count := facts["Settings"]["Permutations"]:
            how = (
                "the volumes in random order"
                if facts["Lag"]
                else "each region circularly shifted in time by its own random amount"
            )
            yield (
                f"Each edge's time mean was compared with {counted(count, 'refit')} with {how}, "
                f"and the p-values adjusted by the {_FDR}."
            )
        tables = run.find("edgestats", **names)
        yield from _contrasts({f.entities["contrast"]: f.sidecar for f in tables}, where)
    stored = entity_values(run, "meas")
    if titles := [each.title for each in list_measures("baseline") if each.name in stored]:
        yield f"These served as baselines for the whole run: {listed(titles)}."


def _contrasts(sidecars: dict[str, Sidecar], where: str) -> Sentences:
    tests = {name: facts for name, facts in sidecars.items() if not facts["Reason"]}
    if tests:
        yield (
            "After removal of the evoked responses, each edge was tested for a change between ON "
            "and OFF as the interaction of its source with the haemodynamically delayed design, "
            "in a regression whose standard errors allow for unequal and autocorrelated noise; "
            f"p-values were adjusted over edges by the {_FDR}."
        )
    if any(facts["Lag"] for facts in tests.values()):
        yield "Lag-1 effects were corrected for their small-sample bias."
    several = len({facts["TestMethod"] for facts in tests.values()}) > 1
    for name, facts in tests.items():
        yield f"Contrast {name} compared {contrast_words(facts)}."
    for name, facts in tests.items():
        text = _TESTS[facts["TestMethod"]]
        named = f"For contrast {name}{where}, {text[0].lower()}{text[1:]}"
        yield named if several or where else text


def _estimator(facts: Sidecar) -> str:
    if facts["Estimator"] == "mixture":
        return "a Bayesian average over constant, stepping, rhythmic and drifting time courses"
    if facts["Estimator"] == "kalman":
        return "a Kalman smoother whose variances were learned from the data"
    sizes = facts["Diagnostics"]
    name, unit = {
        "bootstrap": ("the published bootstrap particle filter", "repetition"),
        "rbpf": (
            "a Rao-Blackwellised particle smoother in which each edge is constant, drifts or jumps",
            "chain",
        ),
    }[facts["Estimator"]]
    return (
        f"{name} ({counted(sizes['Particles'], 'particle')}, {counted(sizes['Repetitions'], unit)})"
    )


def direction(run: StoredRun) -> Sentences:
    """Describe how edges were oriented."""
    for file in run.find("edgesummary", meas="direction"):
        task = ", after removal of the evoked responses," * file.sidecar["EvokedResponsesRemoved"]
        yield (
            f"Same-volume edges were oriented{task} by a pairwise score of robust skewness (after "
            f"{cite.SKEWNESS}). A direction was called only if the score differed from 0 (p < "
            f"{ALPHA}, uncorrected, from the scatter between 20 stretches of the run), the pair "
            f"was positively skewed, and its partial correlation exceeded ±0.1 (p < {ALPHA})."
        )


def balloon(run: StoredRun) -> Sentences:
    """Describe each balloon model, and say if its fit did not converge."""
    for file in find_files(run, CONNECTIONS):
        facts = file.sidecar
        model, published = facts["Model"], facts["Schedule"] == "published"
        start = (
            "on the published schedule"
            if published
            else "from a Gauss-Newton fit under an extended Kalman filter"
        )
        yield (
            f"A stochastic neuronal network with balloon haemodynamics ({cite.BALLOON}) was fitted "
            "to the regional series by expectation maximisation with an adaptive path integral "
            f"smoother ({cite.APIS}; {cite.APIS_EM}), {start}."
        )
        given = [
            counted(len(model[f"{noun}s"]), noun)
            for noun in ("connection", "input", "modulator")
            if model[f"{noun}s"]
        ]
        if given:
            yield f"The model specified {listed(given)}."
        if free := [noun for noun in ("connection", "input") if model[f"{noun}s"] is None]:
            pruned = "" if published else ", and was kept if it raised the model's evidence"
            yield f"Every possible {listed(free)} was a candidate{pruned}."
        if model.get("shared_noise"):
            yield "Neuronal and observation noise could be correlated between regions."
        if not facts["Converged"]:
            yield f"The fit for the atlas {file.entities['atlas']} did not converge."


def group(task: StoredRun) -> Sentences:
    """Describe how a task's runs were pooled and tested."""
    sidecars = [file.sidecar for file in task.files if file.suffix != "quality"]
    if not sidecars:
        return
    subjects = max(facts["NumberOfSubjects"] for facts in sidecars)
    yield from _pooling(task, sidecars)
    tests = [facts for facts in sidecars if facts.get("Test", {}).get("Tested")]
    if not tests:
        yield f"With {counted(subjects, 'subject')}, nothing was tested across subjects."
        return
    fewer = "up to " if any(facts["NumberOfSubjects"] < subjects for facts in tests) else ""
    means, kind = ("Differences", "paired") if task.pair else ("Means", "one-sample")
    yield f"{means} were tested across {fewer}{counted(subjects, 'subject')} with {kind} t tests."
    if bound := max(facts["Test"]["Null"] for facts in tests):
        yield (
            f"For activity, the test was whether the mean score exceeded {bound:g} SD of a run's "
            "own null (one-sided); tests were two-sided unless so stated."
        )
    measures = {file.entities["meas"] for file in task.files if file.suffix == "edgesummary"}
    if "tvpartial" in measures:
        yield (
            "Variability was tested one-sided, as the mean excess of each edge's evidence of a "
            "change over that of its stationary copies."
        )
    if "direction" in measures and not task.pair:
        yield (
            "A direction was called for the group only if the mean score, a positive skewness and "
            f"a partial correlation above 0.1 in size each reached p < {ALPHA}, uncorrected."
        )
    covariates = dict.fromkeys(filter(None, (facts["Term"]["Column"] for facts in tests)))
    if covariates:
        what = f"their interactions with {task.pair.kind}" if task.pair else "covariates"
        yield f"A linear model with {listed(covariates)} gave the tests of {what}."
    if any(facts["Test"].get("Variance") == "per group" for facts in tests):
        yield (
            "Differences between groups allowed for unequal variances (Welch's t, or the "
            "Brown-Forsythe F), and took the larger family-wise p of permutations and sign flips."
        )
    control = (
        "Within each table or map, the false discovery rate was controlled at "
        f"{tests[0]['Test']['FDR']:g} by the {_FDR}"
    )
    if shuffles := max(facts["Test"]["Permutations"] for facts in tests):
        scheme = "sign flips or Freedman-Lane permutations" if covariates else "sign flips"
        control += (
            f", and the family-wise error at {ALPHA} by the smallest p over up to {shuffles:,} "
            f"{scheme} ({cite.PERMUTATION})"
        )
    yield f"{control}."
    yield from _clusters(task)


def _pooling(task: StoredRun, sidecars: list[dict[str, Any]]) -> Sentences:
    pair, entities = task.pair, task.entities
    tasks = (
        f"tasks {listed(pair.sides)}" if pair and pair.key == "task" else f"task {entities['task']}"
    )
    runs = "runs and sessions"
    if pair and pair.key == "ses":
        runs = "runs of each session"
    elif "ses" in entities:
        runs = f"runs of session {listed(entities['ses'].split('+'))}"
    precise = any(facts.get("RunWeights") == "precision" for facts in sidecars)
    yield (
        f"For the {tasks}, results were averaged over each subject's {runs}, weighted by their "
        f"kept volumes{' or, for the task response, by their precision' if precise else ''}."
    )
    if pair:
        unpaired = {name for facts in sidecars for name in facts.get("UnpairedSubjects", ())}
        yield f"Within each subject, the difference {pair} was then taken."
        if unpaired:
            yield f"{counted(len(unpaired), 'subject')} lacked a side and did not enter every test."


def _clusters(task: StoredRun) -> Sentences:
    forming: dict[bool, list[float]] = {True: [], False: []}
    for file in task.find("clusters"):
        forming["atlas" in file.entities].append(file.sidecar["Clusters"]["FormingP"])
    if forming[False]:
        yield (
            f"Voxels of one sign with p < {spread(forming[False])} that shared a face formed "
            "clusters, whose mass (the summed excess of the statistic over that threshold) was "
            f"tested against the largest mass under the same shuffles ({cite.CLUSTER_MASS})."
        )
    if forming[True]:
        yield (
            f"Edges of one sign with p < {spread(forming[True])} that shared regions "
            "formed connected sets, whose mass was tested against the largest under the same "
            f"shuffles ({cite.NETWORK_STATISTIC})."
        )
