"""Runs cfca."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
CFCA = Path(os.environ.get("CFCA") or REPOSITORY / "target/release/cfca").resolve()

Word = str | int | float | Path


class CommandError(Exception):
    """cfca has refused an input, or the input cannot carry the experiments."""


@dataclass
class Printed:
    output: str
    warnings: list[str]


def cfca(*words: Word, stdin: str = "") -> Printed:
    result = subprocess.run([CFCA, *map(str, words)], input=stdin, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise CommandError(result.stderr.strip() or f"cfca {words[0]} ended with status {result.returncode}")
    return Printed(result.stdout, [line.removeprefix("cfca: ") for line in result.stderr.splitlines()])
