"""The Mininet prompt that a lab leaves its user at."""

import os

import pytest
from mininet.log import OUTPUT, lg

from lab.main import Prompt, packet_count


@pytest.fixture
def type_in(lab, monkeypatch):
    """Types commands at the lab's prompt, and returns what they printed."""

    def type_in(*commands):
        printed = []
        monkeypatch.setattr(lg, "isEnabledFor", lambda level: level >= OUTPUT)
        monkeypatch.setattr(lg, "handle", lambda record: printed.append(record.getMessage()))
        script = lab.write("commands", "".join(f"{command}\n" for command in commands))
        reader, writer = os.pipe()
        with open(reader) as idle_keyboard, open(writer, "w"):
            Prompt(lab.net, stdin=idle_keyboard, script=str(script))
        return "".join(printed)

    return type_in


@pytest.mark.parametrize("read_size", [1, 4, 1024])
def test_a_background_job_starts_silently_however_the_shells_output_is_split(lab, type_in, read_size):
    host = lab.node("h1").host
    read = host.read
    host.read = lambda _size: read(read_size)
    printed = type_in("h1 sleep 60 &", "h1 jobs %sleep > /dev/null && kill %sleep && echo running")
    assert printed.splitlines() == ["running"]


@pytest.mark.parametrize(
    "line, count", [("", 20_000), ("500", 500), ("20,000", 20_000), ("0", None), ("many", None), ("200001", None)]
)
def test_traffic_takes_a_count_as_it_prints_one_or_says_what_is_wrong(capsys, line, count):
    assert packet_count(line) == count
    assert ("Give a number" in capsys.readouterr().out) == (count is None)
