"""Repeats the experiments of the thesis's chapters 4 and 5, and writes one HTML page."""

import argparse
import sys
import time
from pathlib import Path

from lab.arguments import add_reading_flags, matching, whole_number

from . import chapter4, chapter5, examples
from .command import REPOSITORY, CommandError
from .experiments import run_experiments
from .inputs import Inputs, prepare
from .page import Page

METHOD = (
    "Every run uses the policy lthd with the published tuning, unless it says otherwise: thresholds of 300 for L1 "
    "and 100 for L2 in a window of 60 s, and 4 stages of 10 columns. The caches start empty. Unlike the thesis's "
    "simulator, ours has a controller: a message takes 5 ms each way, and the switch takes 10,000 writes a second. "
    "All the plots have a logarithmic y axis, with 0 on its floor."
)


def path(text: str) -> Path:
    return Path(text).expanduser()


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="make thesis", description=__doc__)
    parser.add_argument("--rib", type=path, help="a routing table; default: a synthetic one")
    parser.add_argument("--updates", type=path, help="its route updates; default: synthetic ones")
    parser.add_argument("--trace", type=matching, help="a file, or a pattern for many; default: synthetic traffic")
    parser.add_argument("--seconds", type=whole_number(3, 3600), default=180, help="of synthetic traffic; default: 180")
    parser.add_argument("--folder", type=path, default=REPOSITORY / "target/thesis", help="for all that is written")
    add_reading_flags(parser)
    given = parser.parse_args()
    if (given.trace or given.updates) and not given.rib:
        parser.error("TRACE= and UPDATES= need the table that they go with: give RIB=")
    return given


def write_page(inputs: Inputs, folder: Path) -> Page:
    results = run_experiments(inputs, folder)
    page = Page("The CFCA thesis, repeated with cfca")
    page.text(
        "These are the tables and figures of chapters 4 and 5 of Garegin Grigoryan's thesis, Leveraging Programmable "
        "Data Plane For Compressing Forwarding Tables (2020), as cfca's simulator gives them."
    )
    inputs.describe(page, results.victims.lthd)
    page.text(METHOD)
    if results.warnings:
        page.note("The runs gave warnings. They are at the end of this page.")
    page.summary_of_claims()
    chapter4.write(page, results)
    chapter5.write(page, results)
    examples.write(page, folder)
    if results.warnings:
        page.heading("The warnings")
    for warning in results.warnings:
        page.text(warning)
    page.heading("The commands")
    page.text("Each command's results are in a JSON file beside this page, with the name that stands above it.")
    page.code("\n".join(results.commands))
    page.save(folder / "thesis.html")
    return page


def main() -> None:
    given, started = options(), time.monotonic()
    try:
        given.folder.mkdir(parents=True, exist_ok=True)
        inputs = prepare(given)
        print(f"The traffic is {inputs.traffic_name}.", file=sys.stderr)
        page = write_page(inputs, given.folder)
    except (CommandError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"{page.tally()} That took {time.monotonic() - started:.0f} s.\n{given.folder / 'thesis.html'}")


main()
