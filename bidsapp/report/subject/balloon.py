"""One run's balloon fit, with the diagnostics that say how far to trust it."""

import math

import numpy as np

from bidsapp.derivatives.formats import MISSING, StoredTable
from bidsapp.derivatives.schema.balloon import COUPLINGS
from bidsapp.report import backdrops
from bidsapp.report.content import (
    Blocks,
    Cell,
    Detail,
    Figure,
    Finding,
    Parts,
    Section,
    Table,
    build_section,
)
from bidsapp.report.figures import charts, colours, timecourses
from bidsapp.report.figures.timecourses import BAND_SDS
from bidsapp.report.sections import matrices
from bidsapp.report.stored import Network
from bidsapp.report.wording import number, shortened, signed

_MOST_INTERVALS = 40


def balloon_section(network: Network) -> Section:
    """Show the fitted connections, the fit to the data and the search's convergence."""
    parts: Parts[Network] = {
        "the findings": _findings,
        "the matrix": _connections,
        "the estimates": _estimates,
        "the fit": _fit,
        "the neuronal series": _neuronal,
        "the diagnostics": _diagnostics,
        "the parameters": _parameters,
    }
    return build_section(network.title, network, parts)


def parameter_names(table: StoredTable) -> list[str]:
    """Return a short name for each row of a table of parameters."""
    names = []
    for row in zip(*map(table.text, ("kind", "source", "target", "condition")), strict=True):
        kind, source, target, condition = (
            "" if cell == MISSING else shortened(cell) for cell in row
        )
        spellings = {
            "connection": f"{source} → {target}",
            "input": f"input {condition} → {target}",
            "modulator": f"{condition} on {source} → {target}",
        }
        names.append(spellings.get(kind, f"{kind.replace('_', ' ')} {target}".strip()))
    return names


def parameter_columns(table: StoredTable, *numbers: str) -> dict[str, list[Cell]]:
    """Return the columns that name a parameter, then some numeric ones."""
    columns: dict[str, list[Cell]] = {
        name: ["" if cell == MISSING else cell for cell in table.text(name)]
        for name in ("kind", "source", "target", "condition")
    }
    return columns | {name: table.numbers(name).tolist() for name in numbers}


def _findings(network: Network) -> Blocks:
    topic, facts = "Balloon model", network.sidecar
    yield from matrices.direction_limits(network)
    if not facts["Converged"]:
        text = "The fit did not converge. Its numbers are where the search stopped, not results."
        yield Finding(topic, network.scope, text, tone="caution")
        return
    table = network.file("parameters").table()
    names, estimate, error = parameter_names(table), table.numbers("estimate"), table.numbers("se")
    known = table.numbers("identifiable") == 1
    rows = sorted(_couplings(table), key=lambda row: (not known[row], -abs(estimate[row])))
    details = [
        Detail(
            names[row],
            f"{signed(estimate[row])} (SE {error[row]:.2g})"
            + ("" if known[row] else ", not identifiable"),
        )
        for row in rows
    ]
    basis = (
        f"Its inputs explain {_explained(network)} of the variance. These are estimates, not tests."
    )
    text = "The fit converged." if rows else "The fit converged, and kept no coupling."
    yield Finding(
        topic, network.scope, text, None, details, basis=basis, comparable=network.comparable
    )


def _explained(network: Network) -> str:
    share = network.sidecar["ExplainedVariance"]
    return MISSING if share is None else f"{share:z.0%}"


def _couplings(table: StoredTable) -> list[int]:
    """Return the rows of the connections, inputs and modulators that were estimated and kept."""
    rows = enumerate(zip(table.text("kind"), table.text("status"), strict=True))
    return [row for row, (kind, status) in rows if kind in COUPLINGS and status == "estimated"]


def _unconverged(network: Network) -> str:
    return "" if network.sidecar["Converged"] else " (not converged)"


def _connections(network: Network) -> Blocks:
    yield matrices.matrix_figure(
        network,
        network.figure_name("matrix"),
        f"Neuronal connections{_unconverged(network)}",
        "The matrix C. A connection that was pruned or is not in the model is 0.",
        network.matrix,
    )
    yield from matrices.graph_figures(
        network,
        network.figure_name("graph"),
        f"The fitted network{_unconverged(network)}",
        "The connections that are not 0, largest first.",
        network.matrix,
        network.strongest(network.matrix, network.matrix.size),
    )


def _series(network: Network, description: str) -> np.ndarray:
    return network.file("timeseries", desc=description).table().values()


def _fit(network: Network) -> Blocks:
    timeline, shading = backdrops.shaded_timeline(network.run, network.atlas)
    unit = network.file("timeseries", desc="observed").sidecar["Units"]
    curves = [
        (_series(network, "observed"), colours.MUTED, "observed"),
        (_series(network, "predicted"), colours.VERMILION, "noise-free prediction"),
    ]
    yield Figure(
        network.figure_name("fit"),
        f"Observed and predicted signal{_unconverged(network)}",
        "The prediction follows from the inputs alone, without neuronal noise, and explains "
        f"{_explained(network)} of the variance. Drifts and confounds "
        f"are removed from both.{shading}",
        timecourses.stacked(timeline, curves, network.labels, f"BOLD ({unit})", row_height=84),
    )


def _neuronal(network: Network) -> Blocks:
    timeline, shading = backdrops.shaded_timeline(network.run, network.atlas)
    lead = " It is delayed like the BOLD signal, so activity leads it." if shading else ""
    curves = [(_series(network, "neuronal"), colours.BLUE, "")]
    yield Figure(
        network.figure_name("neuronal"),
        f"Neuronal activity{_unconverged(network)}",
        f"The posterior mean, with the haemodynamics removed.{shading}{lead}",
        timecourses.stacked(timeline, curves, network.labels, "Activity (a.u.)", row_height=64),
    )


def _diagnostics(network: Network) -> Blocks:
    history, profile = network.file("convergence").table(), network.file("profile").table()
    steps = history.numbers("iteration").astype(int)
    evidence = history.numbers("log_evidence")
    likelihood = profile.numbers("log_likelihood")
    best = likelihood[np.isfinite(likelihood)].max(initial=-np.inf)
    panels = [
        charts.Panel(
            "Evidence",
            steps,
            evidence,
            "Iteration",
            "Log evidence (nats)",
            (evidence[-1] - 2, evidence[-1] + 2),
        ),
        charts.Panel(
            "Effective sample size",
            steps,
            history.numbers("effective_sample_size"),
            "Iteration",
            "Share of the particles",
            (0,),
        ),
        charts.Panel(
            "Time scale",
            np.log10(profile.numbers("time_scale")),
            likelihood - best,
            "log10 of the time scale in Hz",
            "Log likelihood − best (nats)",
        ),
    ]
    facts = network.sidecar
    yield Figure(
        network.figure_name("diagnostics"),
        f"Diagnostics{_unconverged(network)}",
        f"Final log evidence {facts['LogEvidence'] or math.nan:.1f} nats, effective sample size "
        f"{number(facts['EffectiveSampleSize'])}. The evidence should level off. A profile "
        "without a clear peak means that the data do not fix the time scale, on which the "
        "connections depend.",
        charts.curves(panels),
        folded=True,
    )


def _estimates(network: Network) -> Blocks:
    table = network.file("parameters").table()
    if not (shown := _couplings(table)[:_MOST_INTERVALS]):
        return
    names = parameter_names(table)
    values, reach = table.numbers("estimate")[shown], BAND_SDS * table.numbers("se")[shown]
    rows = charts.Intervals(
        [names[row] for row in shown],
        network.edge_key,
        values,
        values - reach,
        values + reach,
        table.numbers("identifiable")[shown] == 1,
    )
    yield Figure(
        network.figure_name("parameters"),
        f"Estimated couplings{_unconverged(network)}",
        "Connections, inputs and modulators that the fit kept.",
        charts.intervals(
            rows,
            network.declared.axis,
            bar=f"± {BAND_SDS} SE",
            filled="identifiable",
            hollow="not identifiable",
        ),
    )


def _parameters(network: Network) -> Blocks:
    file = network.file("parameters")
    table = file.table()
    columns = parameter_columns(table, "estimate", "se")
    columns["status"] = list(table.text("status"))
    columns["identifiable"] = [
        "" if np.isnan(known) else "yes" if known else f"no: {doubt}"
        for known, doubt in zip(table.numbers("identifiable"), table.text("doubt"), strict=True)
    ]
    yield Table(
        f"Parameters{_unconverged(network)}",
        f"Do not interpret one that is not identifiable. {file.sidecar['Units']}.",
        columns,
        file.path,
    )
