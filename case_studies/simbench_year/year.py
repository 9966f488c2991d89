"""A year of quarter-hourly tariffs on SimBench's rural medium-voltage grid.

python case_studies/simbench_year/year.py -o out
"""

import argparse
from pathlib import Path

import pandas as pd

import gridflex as gf
from gridflex.cli.console import reporting, say
from gridflex.cli.tariffs import allocation_lines

GRID = "1-MV-rural--2-sw"
# Assumed: SimBench has no costs.
ALLOCATION = {"fixed_cost_per_hour": 100, "transformer_length_km": 10, "energy_price": 60}


def network_and_profiles():
    """SimBench's grid, and its powers for 2016 as a profiles table."""
    try:
        import simbench
    except ImportError:
        raise SystemExit("This case study needs SimBench. Install it with: pip install 'gridflex[simbench]'") from None

    net = simbench.get_simbench_net(GRID)
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    columns = {
        f"{table}.{index}.{field}": values.to_numpy()
        for (table, field), frame in powers.items()
        for index, values in frame.items()
    }
    # SimBench's stamps follow the German clock and have no offsets; the steps themselves are even.
    stamps = net.pop("profiles")["load"]["time"]
    start = pd.to_datetime(stamps.iloc[0], dayfirst=True).tz_localize("+01:00")
    return net, pd.DataFrame(columns, pd.date_range(start, periods=len(stamps), freq="15min", name="time"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, required=True, help="folder for the results")
    output = parser.parse_args().output
    net, profiles = network_and_profiles()
    with reporting(debug=False):
        result = gf.allocate(gf.Study(net, profiles=profiles, allocation=ALLOCATION))
        result.save(output)
    say("\n".join([*allocation_lines(result), "", f"Results are in {output}"]))


if __name__ == "__main__":
    main()
