"""The files that a user names with `TRACE=`."""

import argparse
import glob
from pathlib import Path


def matching(text: str) -> list[Path]:
    """One file, or those that match the patterns in `text`. Each pattern's files are in the order of their names."""
    whole = Path(text).expanduser()
    if whole.is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder. Give a pattern, such as '{whole}/*.pcap.gz'")
    if whole.exists():
        return [whole]
    # A space may be in a folder's name, or between two patterns.
    files = _glob(text)
    if not files:
        for pattern in text.split():
            if not (found := _glob(pattern)):
                raise argparse.ArgumentTypeError(f"no file matches {pattern}")
            files += found
    return files


def _glob(pattern: str) -> list[Path]:
    return sorted(map(Path, glob.glob(str(Path(pattern).expanduser()))))
