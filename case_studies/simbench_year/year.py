"""A year of quarter-hourly tariffs on SimBench's rural medium-voltage grid.

python -m case_studies.simbench_year.year -o out
"""

import argparse
from pathlib import Path

import gridflex as gf
from gridflex.cli.console import reporting, say
from gridflex.cli.tariffs import allocation_lines

GRID = "1-MV-rural--2-sw"
# Assumed: SimBench has no costs.
ALLOCATION = {"fixed_cost_per_hour": 100, "transformer_length_km": 10, "energy_price": 60}


def year_study():
    return gf.load_study(f"simbench:{GRID}", {"simbench": {}, "allocation": ALLOCATION})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, required=True, help="folder for the results")
    parser.add_argument("--workers", type=int, default=1, help="processes to use")
    options = parser.parse_args()
    output = options.output
    with reporting(debug=False), gf.working(options.workers, checkpoints=output):
        result = gf.allocate(year_study())
        result.save(output)
    say("\n".join([*allocation_lines(result), "", f"Results are in {output}"]))


if __name__ == "__main__":
    main()
