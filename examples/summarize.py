"""A pandas command-line tool that can be started warm. It summarizes the columns of a CSV file.

    python3 examples/summarize.py data.csv --by city      # cold: imports pandas every time
    warm=$(python3 examples/summarize.py --snapshot)      # once, with a monitor running
    execu "$warm" data.csv --by city                      # warm
"""

import argparse
import gc
import io
import os
import sys
from pathlib import Path
from typing import TextIO

import pandas  # type: ignore

sys.path.append(str(Path(__file__).parents[1] / "clients/python"))  # Unless it is installed.
import forku


def summarize(source: TextIO, by: str | None) -> str:
    frame = pandas.read_csv(source)
    if by:
        return str(frame.groupby(by).mean(numeric_only=True).to_csv())
    numbers = frame.select_dtypes("number")
    return str(numbers.agg(["count", "min", "mean", "max"]).T.to_csv(index_label="column"))


def main() -> None:
    parser = argparse.ArgumentParser(description="Summarizes the numeric columns of a CSV file.")
    parser.add_argument("file", type=argparse.FileType(), nargs="?", default="-")
    parser.add_argument("--by", metavar="COLUMN", help="print the means of each group instead")
    options = parser.parse_args()
    try:
        print(summarize(options.file, options.by), end="")
    except KeyError as column:
        parser.error(f"no column {column}")
    except ValueError as error:
        parser.error(f"cannot summarize {options.file.name}: {error}")


def become_warm() -> None:
    """Returns only in copies."""
    # pandas leaves some of its start-up to the first use.
    for by in (None, "a"):
        summarize(io.StringIO("a,b\nx,1\n"), by)
    # Otherwise each copy's collector writes to every page that holds an object.
    gc.freeze()
    try:
        snapshot = forku.snapshot("summarize")
    except forku.Error as error:
        sys.exit(error.strerror)
    if not snapshot:
        print(snapshot.path)
        sys.exit()


if __name__ == "__main__":
    if sys.argv[1:] == ["--snapshot"]:
        become_warm()
    main()
    # Tearing down the interpreter would write to most of the pages that a copy shares.
    sys.stdout.flush()
    os._exit(0)
