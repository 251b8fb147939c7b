"""Types a tutorial's commands at a terminal, and compares what is printed with what the page shows.

In a `console` block, `...` stands for any words or lines, and spacing does not matter. A number may be off by
`tolerance` of itself, and a percentage by 30 times `tolerance` in points. Above a block, the comment
`<!-- numbers vary in: a, b -->` frees the numbers of the lines that have one of those phrases.
"""

import re
import time
from dataclasses import dataclass

import pexpect

from support import ROOT

PROMPT = "mininet> "
# These only look, so a reader repeats them until the network has caught up.
LOOKS = re.compile(r"\w+ (cfca (show|lookup)|ip route|vtysh) ?[^>]*")
NUMBER = re.compile(r"(?<![\w.:/,])(\d+(?:,\d{3})*(?:\.\d+)?)(%|s|)(?![\w/]|[.:,]\w)")
# Stands for a number while the rest of a line is compared.
MARK = "\N{OBJECT REPLACEMENT CHARACTER}"


@dataclass
class Step:
    section: str
    command: str
    shown: list[str]
    varying: list[str]


def read_steps(page):
    steps, text = [], (ROOT / page).read_text()
    for section, body in re.findall(r"^## (.*)\n((?s:.*?))(?=^## |\Z)", text, re.M):
        for varying, block in re.findall(r"(?:<!-- numbers vary in: (.*) -->\n)?```console\n((?s:.*?))```", body):
            for part in re.split(rf"^(?:{PROMPT}|\$ )", block, flags=re.M)[1:]:
                command, *shown = lines_of(part)
                steps.append(Step(section, command, shown, varying.split(", ") if varying else []))
    assert len(steps) == len(re.findall(rf"^(?:{PROMPT}|\$ )", text, re.M))
    return steps


def lines_of(text):
    """As a terminal would leave them, once progress bars have been drawn over."""
    lines = (line.rstrip("\r").split("\r")[-1] for line in re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", text).split("\n"))
    return [" ".join(line.split()) for line in lines if line.strip()]


def is_same_line(shown, printed, tolerance):
    shown_shape, printed_shape = (NUMBER.sub(MARK + r"\2", line) for line in (shown, printed))
    pattern = ".*".join(re.escape(part.strip()) for part in shown_shape.split("..."))
    match = re.fullmatch(pattern.replace(MARK, f"({MARK})"), printed_shape)
    if not match:
        return False
    # `...` may have taken numbers, so each one that is shown is compared with the one that its mark matched.
    for group, (expected, unit) in enumerate(NUMBER.findall(shown), 1):
        actual, _ = NUMBER.findall(printed)[printed_shape.count(MARK, 0, match.start(group))]
        expected, actual = (float(number.replace(",", "")) for number in (expected, actual))
        allowed = {"s": float("inf"), "%": 30 * tolerance, "": expected * tolerance}[unit]
        if tolerance != float("inf") and abs(actual - expected) > allowed:
            return False
    return True


def agrees(step, printed, tolerance):
    def from_line(shown, printed):
        if not shown:
            return not printed
        if shown[0] == "...":
            return any(from_line(shown[1:], printed[skipped:]) for skipped in range(len(printed) + 1))
        allowed = float("inf") if any(phrase in shown[0] for phrase in step.varying) else tolerance
        return bool(printed) and is_same_line(shown[0], printed[0], allowed) and from_line(shown[1:], printed[1:])

    return from_line(step.shown, printed)


def follow(steps, tolerance, *make_flags):
    """Returns what each command printed."""
    start, *steps = steps
    sudo, make, *target = start.command.split()
    assert (sudo, make) == ("sudo", "make")
    # The lab takes the binary that CFCA names, so the release build is left out.
    words = ["--no-print-directory", "--old-file=release", *target, *make_flags]
    terminal = pexpect.spawn("make", words, cwd=ROOT, encoding="utf-8", dimensions=(50, 250), timeout=300)

    def until_prompt():
        terminal.expect_exact(PROMPT)
        return lines_of(terminal.before)

    def type_in(command):
        terminal.sendline(command)
        return until_prompt()[1:]

    try:
        assert agrees(start, until_prompt(), tolerance), terminal.before
        transcript = []
        for step in steps:
            deadline = time.monotonic() + (60 if LOOKS.fullmatch(step.command) else 0)
            while not agrees(step, printed := type_in(step.command), tolerance):
                assert time.monotonic() < deadline, "\n".join([step.section, step.command, *printed])
                time.sleep(0.2)
            transcript += [PROMPT + step.command, *printed]
        terminal.sendeof()
        terminal.expect(pexpect.EOF)
        assert terminal.wait() == 0
        return "\n".join(transcript)
    finally:
        # The lab takes itself down when its terminal hangs up.
        terminal.close(force=True)
