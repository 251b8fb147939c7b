"""Both tutorials, typed in as they are written."""

import re
import shutil

import pytest

from tutorial import Step, agrees, follow, read_steps

STUDENT, OPERATOR = "docs/tutorial-student.md", "docs/tutorial-operator.md"


@pytest.mark.parametrize(
    "printed, is_alike",
    [
        (["10.0.0.0/24 has 1,050 packets, or 52.0%", "more", "end"], True),
        (["10.0.0.0/24 has 1,200 packets, or 50.0%", "end"], False),
        (["10.0.0.0/24 has 1,000 packets, or 54.0%", "end"], False),
        (["10.0.0.0/25 has 1,000 packets, or 50.0%", "end"], False),
        (["10.0.0.0/24 has 1,000 packets, or 50.0%", "end", "an error"], False),
    ],
)
def test_the_comparison_can_fail(printed, is_alike):
    assert agrees(Step("", "", ["10.0.0.0/24 has 1,000 packets, or 50.0%", "...", "end"], []), printed, 0.1) == is_alike


@pytest.mark.parametrize("month", range(1, 13))
@pytest.mark.parametrize("interface, is_alike", [(12, True), (5, False)])
def test_the_numbers_that_dots_stand_for_are_not_compared(month, interface, is_alike):
    step = Step("", "", ["... by interface 12, at ..."], [])
    assert agrees(step, [f"3 left by interface {interface}, at 2027-{month:02}-02T07:47:25Z"], 0.1) == is_alike


@pytest.mark.long
def test_the_students_tutorial_on_the_embedded_switch():
    steps = [step for step in read_steps(STUDENT) if step.section != "6. Change the P4 program"]
    print(follow(steps, 0, "SWITCH=embedded"))


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("p4c-bm2-ss"), reason="p4c-bm2-ss is not on PATH")
def test_the_students_tutorial_on_bmv2(bmv2):
    print(follow(read_steps(STUDENT), 0))


@pytest.mark.long
def test_the_operators_tutorial():
    # sFlow samples at random, which moves the counts by a few percent.
    transcript = follow(read_steps(OPERATOR), 0.15)
    print(transcript)
    assert 55 <= int(re.search(r"an L1 of (\d+) entries", transcript)[1]) <= 115
    predicted, verified = re.search(r"By a best exit: ([\d.]+)% predicted, ([\d.]+)% verified", transcript).groups()
    assert abs(float(predicted) - float(verified)) < 2 and int(re.search(r"faults: (\d+)", transcript)[1]) > 200
