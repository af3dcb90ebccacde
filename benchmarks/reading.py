"""Time the .m reader against matpowercaseframes: `python benchmarks/reading.py [CASE]`."""

import argparse
import statistics
import sys
import time

import numpy as np
from matpowercaseframes import CaseFrames

from nks_cases import catalog, read

TARGET = 2.0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="case_SyntheticUSA")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    path = str(catalog.find(arguments.case))

    ours, theirs = read(path), CaseFrames(path)
    np.testing.assert_array_equal(ours.buses.pd, theirs.bus["PD"])
    np.testing.assert_array_equal(ours.units.pg, theirs.gen["PG"])
    np.testing.assert_array_equal(ours.branches.x, theirs.branch["BR_X"])

    readers = {"nks": read, "matpowercaseframes": CaseFrames}
    seconds: dict[str, list[float]] = {name: [] for name in readers}
    for _ in range(arguments.repeats):
        for name, reader in readers.items():
            start = time.perf_counter()
            reader(path)
            seconds[name].append(time.perf_counter() - start)

    medians = {name: statistics.median(times) for name, times in seconds.items()}
    ratio = medians["matpowercaseframes"] / medians["nks"]
    print(f"{arguments.case}, median of {arguments.repeats} interleaved reads")
    for name, median in medians.items():
        print(f"  {name:20}{median:7.3f} s")
    print(f"  nks is {ratio:.1f} times as fast; the target is {TARGET:g}")
    return int(ratio < TARGET)


if __name__ == "__main__":
    sys.exit(main())
