"""Collects the page's blocks. cfca draws and escapes them, as it does for `simulate --report`."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .command import cfca
from .run import Line

VERDICTS = {True: "Holds", False: "Does not hold", None: "Not tested"}


def percent(ratio: float) -> str:
    return f"{ratio:.3%}" if ratio < 0.01 else f"{ratio:.2%}"


def beside(ours: str, theirs: str) -> str:
    """A table's cell: our number, and the thesis's in brackets."""
    return f"{ours} ({theirs})"


@dataclass
class Claim:
    section: str
    text: str
    # None if these runs cannot test it.
    holds: bool | None
    # What the claim needs in order to hold, and what was measured.
    test: str
    found: str
    # Why it does not hold, if a measurement shows that.
    cause: str | None = None
    # Why the runs are no test of it, whatever they gave.
    obstacle: str | None = None

    def __post_init__(self) -> None:
        if self.obstacle:
            self.holds, self.found = None, self.obstacle


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self.blocks: list[dict[str, Any]] = []
        self.claims: list[Claim] = []
        self._summary_at = 0

    def heading(self, text: str) -> None:
        self.blocks.append({"heading": text})

    def subheading(self, text: str) -> None:
        self.blocks.append({"subheading": text})

    def text(self, text: str) -> None:
        self.blocks.append({"text": text})

    def note(self, text: str) -> None:
        self.blocks.append({"note": text})

    def code(self, text: str) -> None:
        self.blocks.append({"code": text})

    def table(self, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """A heading that starts with `>` has its column aligned to the right."""
        self.blocks.append({"table": {"headings": headings, "rows": rows}})

    def plot(self, y_label: str, lines: Mapping[str, Line], x_label: str = "seconds") -> None:
        self.blocks.append({"plot": {"x_label": x_label, "y_label": y_label, "lines": list(lines.items())}})

    def claim(self, claim: Claim) -> None:
        self.claims.append(claim)
        paragraphs = [f"Test: {claim.test}", f"Here: {claim.found}"]
        if claim.holds is False:
            paragraphs.append(f"Measured cause: {claim.cause}" if claim.cause else "It has no measured cause.")
        title = f"{VERDICTS[claim.holds]}. {claim.text} (section {claim.section})"
        self.blocks.append({"claim": {"holds": claim.holds, "title": title, "paragraphs": paragraphs}})

    def summary_of_claims(self) -> None:
        """Marks the place for a table of all the claims, those that follow included."""
        self._summary_at = len(self.blocks)

    def tally(self) -> str:
        counts = Counter(claim.holds for claim in self.claims)
        return f"Of {counts.total()} claims, {counts[True]} hold and {counts[False]} do not; {counts[None]} not tested."

    def save(self, path: Path) -> None:
        def cause(claim: Claim) -> str:
            return "" if claim.holds is not False else "measured" if claim.cause else "none"

        summary = Page("")
        summary.heading("The claims")
        summary.text(f"{self.tally()} Each stands again below, with its test and its numbers.")
        unbroken = {holds: verdict.replace(" ", "\N{NO-BREAK SPACE}") for holds, verdict in VERDICTS.items()}
        rows = [[claim.section, claim.text, unbroken[claim.holds], cause(claim)] for claim in self.claims]
        summary.table(["Section", "The thesis says", "Here", "Cause"], rows)
        blocks = self.blocks[: self._summary_at] + summary.blocks + self.blocks[self._summary_at :]
        cfca("internal", "page", path, stdin=json.dumps({"title": self.title, "blocks": blocks}))
