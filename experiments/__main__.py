"""Run the experiments, and write their tables and figures. `make paper` runs this."""

import argparse
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from experiments.claims import evidence
from experiments.figures import figures
from experiments.runs import UNMET, measure, plan, running_times
from skfairrank.datasets import fetch_compas, fetch_german_credit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--download", action="store_true", help="download the data if missing")
    parser.add_argument("--output", type=Path, default=Path("output/paper"))
    options = parser.parse_args()
    try:
        german = fetch_german_credit(download_if_missing=options.download).frame
        compas = fetch_compas(download_if_missing=options.download).frame
    except OSError as error:
        advice = "" if options.download else "\nTo download it, run: make paper DOWNLOAD=1"
        raise SystemExit(f"{error}{advice}") from None

    options.output.mkdir(parents=True, exist_ok=True)
    runs = plan(german, compas)
    results = pd.DataFrame(
        [row for run in tqdm(runs, "Rankings", disable=None) for row in measure(run)]
    )
    results.to_csv(options.output / "results.csv", index=False)
    for name, figure in tqdm(list(figures(results)), "Figures", disable=None):
        figure.savefig(options.output / f"{name}.png")
    times = running_times(runs[0].X)
    times.to_csv(options.output / "times.csv")

    unmet = results.loc[results["status"] == UNMET, ["experiment", "data", "method", "delta"]]
    print(*evidence(results), sep="\n")
    print(f"\nBounds that cannot be met:\n{unmet.drop_duplicates().to_string(index=False)}")
    print(f"\nMilliseconds on {runs[0].data}, at delta 0:\n{times}")
    print(f"\n{len(runs)} runs. The tables and figures are in {options.output}/")


if __name__ == "__main__":
    main()
