"""Arguments that the replay lab and `make thesis` share: numbers, files, and how cfca is to read them."""

import argparse
import glob
from collections.abc import Callable
from pathlib import Path

# These go on to cfca, whose messages recommend them.
_WITH_VALUE = ("--peer", "--vrf", "--next-hop")
_SWITCHES = ("--allow-truncated", "--skip-bad", "--clear-host-bits", "--keep-last")


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"expected a whole number from {least} to {most}")
        return int(text)

    return number


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Those that are given end up in the list `reading`, as words for cfca."""
    parser.set_defaults(reading=[])
    group = parser.add_argument_group("reading the files, as in `cfca simulate`")
    for flag in _WITH_VALUE:
        group.add_argument(flag, dest="reading", action="append", type=f"{flag}={{}}".format, metavar="VALUE")
    for flag in _SWITCHES:
        group.add_argument(flag, dest="reading", action="append_const", const=flag)


def matching(text: str) -> list[Path]:
    """One file, or those that match the patterns in `text`. Each pattern's files are in the order of their names."""
    whole = Path(text).expanduser()
    if whole.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder. Give a pattern, such as '{whole}/*.pcap.gz'")
    if whole.exists():
        return [whole]
    # A space may be in a folder's name, or between two patterns.
    if files := _glob(text):
        return files
    each = [_glob(pattern) for pattern in text.split()]
    if not each or not all(each):
        raise argparse.ArgumentTypeError(f"no file matches {text!r}, or one of its patterns")
    return [file for files in each for file in files]


def _glob(pattern: str) -> list[Path]:
    """A bracket may start a set of characters, or be a part of a name."""
    pattern = str(Path(pattern).expanduser())
    return sorted(map(Path, glob.glob(pattern) or glob.glob(pattern.replace("[", "[[]"))))
