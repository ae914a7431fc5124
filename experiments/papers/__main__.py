"""Regenerate the papers' figures, with their data, in experiments/results/papers.

    python -m experiments.papers [roy] [byrnes] [singleton] [tulsi]

Lines are closed forms. Dots are circuits that ran, gate by gate, on qpm.qubit.
"""

import sys

from experiments.common import print_rows, save_rows
from experiments.papers import byrnes, roy, singleton, tulsi

PAPERS = {"roy": roy, "byrnes": byrnes, "singleton": singleton, "tulsi": tulsi}


def main(names: list[str]) -> None:
    if stray := [name for name in names if name not in PAPERS]:
        sys.exit(f"There is no paper {stray[0]!r}. Choose from {', '.join(PAPERS)}.")
    for name in names or PAPERS:
        rows = [{"measure": key, "value": value} for key, value in PAPERS[name].measure().items()]
        save_rows(f"papers/{name}_claims", rows)
        print_rows(rows, title=name)


if __name__ == "__main__":
    main(sys.argv[1:])
