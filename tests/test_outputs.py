"""No output damages a file, and the same table gives the same output."""

import os
import random
import subprocess

import pytest

from support import CFCA, cfca

ROUTES = "10.0.0.0/9 a\n10.128.0.0/9 a\n"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {"table": ROUTES, "updates": "W 10.0.0.0/9\n", "trace": "10.0.0.1\n"}
    for name, text in contents.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "hard").hardlink_to("table")
    (tmp_path / "soft").symlink_to("table")
    return contents


def shell(line):
    return subprocess.run(["bash", "-c", line.replace("cfca", str(CFCA))], capture_output=True, text=True)


@pytest.mark.parametrize("tail", ["/dev/stdout >> log", "/dev/stderr 2>> log", "/dev/fd/3 3>> log", "log >> log"])
def test_a_file_that_the_shell_appends_to_keeps_what_it_has(files, tmp_path, tail):
    (tmp_path / "log").write_text("old\n")
    assert shell(f"cfca aggregate table -o {tail}").returncode == 0
    assert (tmp_path / "log").read_text() == "old\n10.0.0.0/8 a\n"


@pytest.mark.parametrize(
    "line",
    [
        "aggregate table --stats hard",
        "aggregate - --stats table < table",
        "aggregate table --compare -o soft",
        "aggregate table --updates updates -o ./updates",
        "aggregate table -o new --stats ./new",
        "simulate --rib table --trace trace --csv trace",
        "simulate --rib table --trace trace --series soft",
        "simulate --rib table --trace trace --updates updates --report updates",
        "gen trace --rib table -o hard",
    ],
)
def test_an_output_that_is_also_an_input_is_refused(files, tmp_path, line):
    result = shell(f"cfca {line}")
    assert result.returncode == 2 and "same file" in result.stderr
    assert {name: (tmp_path / name).read_text() for name in files} == files


def test_a_table_can_be_aggregated_in_place_and_keeps_its_mode_and_owner(files, tmp_path):
    table, owner = tmp_path / "table", (1234, 1235) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(table, *owner)
    table.chmod(0o664)
    cfca("aggregate", "table", "-o", "soft")
    assert table.read_text() == "10.0.0.0/8 a\n" and (tmp_path / "soft").is_symlink()
    assert (table.stat().st_mode & 0o777, table.stat().st_uid, table.stat().st_gid) == (0o664, *owner)


def test_a_read_only_file_stays(files, tmp_path):
    (tmp_path / "trace").chmod(0o444)
    assert "cannot write trace" in cfca("aggregate", "table", "-o", "trace", status=2).stderr
    assert (tmp_path / "trace").read_text() == files["trace"]


@pytest.mark.parametrize("scheme", ["ortc", "fifa-s", "fifa-t", "level4a", "level4b", "lfa", "basic-opt-size"])
def test_the_order_of_the_lines_does_not_matter(table, scheme):
    lines = table.read_text().splitlines(keepends=True)
    shuffled = "".join(random.Random(1).sample(lines, len(lines)))
    assert (
        cfca("aggregate", "-", "--scheme", scheme, stdin=shuffled).stdout
        == cfca("aggregate", table, "--scheme", scheme).stdout
    )


def test_a_table_that_drops_everything_verifies_against_its_empty_aggregate(files, tmp_path):
    (tmp_path / "drops").write_text("10.0.0.0/8 drop\n")
    cfca("aggregate", "drops", "--scheme", "ortc", "-o", "empty")
    cfca("verify", "drops", "empty")
    assert "no routes" in cfca("verify", "table", "empty", status=2).stderr
