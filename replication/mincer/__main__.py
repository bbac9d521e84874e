"""Run the paper's Mincer analysis, and print its tables beside the published ones."""

import argparse
from pathlib import Path

import retrodoe as rod
from replication.markdown import publish
from replication.mincer import analysis, figure, samples, tables


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m replication.mincer", description=__doc__)
    parser.add_argument("--ipums", type=Path, help="an IPUMS CPS extract; default: bundled data")
    parser.add_argument("--seed", type=int, default=0, help="for the split and the bootstrap")
    parser.add_argument("--output", type=Path, default=Path("results", "mincer"), help="a folder")
    options = parser.parse_args(arguments)
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        sample = samples.ipums(options.ipums) if options.ipums else samples.bundled()
        study = analysis.study(sample.rows, options.seed)
        cells = figure.vertices(study.fit)
        cells.to_csv(options.output / "surface.csv", index=False)
        figure.draw(cells, options.output / "surface.png")
        publish(tables.report(study, sample.description), options.output)
    except (rod.RODError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
