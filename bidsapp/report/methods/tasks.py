"""The methods text on task responses, coupling and the hierarchical balloon model."""

from collections.abc import Iterator

from bidsapp.derivatives.schema import coupling, response
from bidsapp.derivatives.schema.balloon import MEASURE, POSTERIOR
from bidsapp.derivatives.store import StoredRun
from bidsapp.report.methods import references as cite
from bidsapp.report.stored import find_files, is_cifti
from bidsapp.report.wording import contrast_words, listed


def describe_responses(run: StoredRun) -> Iterator[str]:
    """Yield the sentences of the methods text."""
    maps, tables = find_files(run, response.EFFECT), find_files(run, response.NODES)
    tested = {f.entities["contrast"]: f.sidecar for f in tables + maps if not f.sidecar["Reason"]}
    if not tested:
        return
    facts = next(iter(tested.values()))
    nouns = ["grayordinate" if is_cifti(maps[0]) else "voxel"] if maps else []
    yield (
        f"Task responses were tested in each {listed(nouns + ['region'] * bool(tables))} with a "
        "dynamic linear model. It held each condition convolved with SPM's haemodynamic response, "
        "the drifts and confounds, an autoregressive level and white noise. Generalised least "
        "squares estimates were averaged over a grid of noise models, weighted by their restricted "
        "likelihood and by a prior learnt from all series of the run."
    )
    if facts["RepetitionTime"] <= 1.1:
        yield "For that test, consecutive volumes were averaged up to a spacing of at most 2.2 s."
    yield (
        "The response function was moved by one delay per run, of up to 8 s, only where that "
        "clearly improved the fit of the most responsive series."
    )
    for name, each in tested.items():
        if column := each["ParametricColumn"]:
            yield f"Contrast {name} was the response's slope with {column}, centred by condition."
        else:
            yield f"For the response, contrast {name} compared {contrast_words(each)}."
    for file in find_files(run, response.JOINT):
        yield (
            f"For the mask of contrast {file.entities['contrast']}, that test was joined by "
            "Simes's rule with an F test of all conditions against the baseline."
        )
    if facts["Units"].startswith(response.PERCENT):
        yield "Effects are in percent of each series' mean."
    yield (
        "A subject's runs were combined by their precision, and two-sided tests were controlled at "
        f"a false discovery rate of {facts['Settings']['FDR']:g}."
    )


def describe_coupling(run: StoredRun) -> Iterator[str]:
    """Yield the sentences of the methods text."""
    if not any(not file.sidecar["Reason"] for file in find_files(run, coupling.CHANGE)):
        return
    yield (
        "To measure task-related changes of coupling, evoked responses were first regressed out "
        f"of each regional series ({cite.EVOKED}), with the canonical haemodynamic response and "
        "its derivatives, or a flexible basis where any region departed from those. The residuals "
        f"were deconvolved by a Wiener filter ({cite.DECONVOLUTION}), whose noise level was "
        "estimated by restricted maximum likelihood, and regions were aligned in time without use "
        "of the design."
    )
    yield (
        "For each pair, Fisher's z of the deconvolved series was compared between ON and OFF time, "
        "corrected for the overlap that the remaining blur causes. Standard errors allowed for "
        "autocorrelation, censoring and heavy tails, and the false discovery rate was controlled "
        "over pairs. Coupling was also measured at each time around the ON onsets and compared "
        "with its level before them, with Bonferroni's correction over times and pairs."
    )


def describe_courses(task: StoredRun) -> Iterator[str]:
    """Yield the sentence on the group's time courses."""
    if any(file.sidecar["Test"]["Permutations"] for file in find_files(task, coupling.LOCKED)):
        yield (
            "The departure of coupling from its level before the ON onsets was tested across "
            "subjects at each time and pair, with the family-wise error controlled over both by "
            "sign flips."
        )


def describe_posterior(task: StoredRun) -> Iterator[str]:
    """Yield the sentences of the methods text."""
    if task.find(POSTERIOR.suffix, meas=MEASURE.name):
        yield (
            "The balloon model's couplings were also modelled hierarchically, from the normal "
            "posterior of each run, whose covariance was the mean one scaled to its own volume. "
            "A subject's runs shared their couplings, and each coupling had "
            "its own variance between subjects. The probability that an effect is not zero was "
            f"found by Bayesian model reduction ({cite.REDUCTION}) at even prior odds."
        )
