"""The rival models of the attention data."""

from benchmarks.balloon.datasets import attention_model, runs
from benchmarks.common import print_table
from bidsapp.balloon import fit_balloon


def attention() -> None:
    """Compare where Attention acts."""
    (run,), rows = runs("attention"), []
    for source in ("V1", "SPC", None):
        fit = fit_balloon(model=attention_model(source), **run)
        effects = [each for each in fit.estimates if each.condition == "Attention"]
        rows.append(
            [
                f"{source}→V5" if source else "nothing",
                "".join(f"{each.estimate:.2f} ± {each.se:.2f}" for each in effects),
                f"{fit.explained_variance:.1%}",
                f"{fit.log_evidence:.2f} ± {fit.monte_carlo_se:.2f}",
                f"{fit.effective_sample_size:.0%}",
                fit.converged,
            ]
        )
    header = ["Attention modulates", "By", "Explained variance", "Log evidence", "ESS", "Converged"]
    print_table("Attention to visual motion", header, rows)


if __name__ == "__main__":
    attention()
