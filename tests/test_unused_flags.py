"""A flag that the scheme, the policy or the mode does not use gets a warning, and one that is used gets none."""

import re

import pytest

from support import cfca, released_p4_build

SIMULATE = "simulate --rib rib --synthetic --packets 10"
TRACE = "simulate --rib rib --trace trace"
RUN = "run --check --spread 1"
COLLECT = "run --check --collect 0 --asn 1 --routes-from 127.0.0.1"
ANNOUNCE = f"{COLLECT} --announce-to 127.0.0.1 --l1 5"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CFCA_SOCKET", str(tmp_path / "cfca.sock"))
    texts = {"rib": "10.0.0.0/8 a", "trace": "10.0.0.1", "updates": "W 10.0.0.0/8", "timed": "1 W 10.0.0.0/8"}
    for name, text in (texts | {"flows": "time,dst_addr,packets\n1,10.0.0.1,1"}).items():
        (tmp_path / name).write_text(text + "\n")


def warned_of(command):
    return set(re.findall(r"warning: (--[\w-]+) has no effect", cfca(*command.split()).stderr))


@pytest.mark.parametrize(
    "flags, unused_by, used_by",
    [
        ("--threshold 30", f"{SIMULATE} --policy lthd", f"{SIMULATE} --scheme cfca,fifa-t"),
        ("--threshold 30", f"{RUN} --policy lthd", f"{RUN} --scheme level2"),
        ("--threshold 30 --cap 8", "aggregate rib --scheme fifa-h", "aggregate rib --scheme fifa-h --updates updates"),
        ("--cap 8 --length-limit 8 --depth 8 --beta 1", "aggregate rib", "aggregate rib --compare --updates updates"),
        ("--alpha 1", "aggregate rib", "aggregate rib --stats stats"),
        ("--alpha 1", f"{RUN} --scheme lfa", f"{RUN} --scheme block"),
        ("--pin 10.0.0.0/8", "aggregate rib --scheme none", "aggregate rib --scheme ortc"),
        ("--update-rate 5", "aggregate rib", "aggregate rib --updates updates"),
        ("--update-rate 5", "aggregate rib --updates timed", "aggregate rib --updates updates"),
        ("--l1-threshold 3 --l2-threshold 3 --lthd-window 1", SIMULATE, f"{SIMULATE} --policy adaptive,heap"),
        ("--l1-threshold 3 --lthd-stages 2 --lthd-columns 2", RUN, f"{RUN} --policy lthd"),
        ("--l1-threshold 3 --lthd-stages 2", COLLECT, f"{RUN} --policy lthd"),
        ("--lthd-stages 2 --lthd-columns 2", f"{SIMULATE} --policy random,heap", f"{SIMULATE} --policy lthd"),
        ("--l2-threshold 3", f"{RUN} --policy lthd --l2 0", f"{RUN} --policy random"),
        ("--policy lthd --order prefix", f"{RUN} --scheme faqs", RUN),
        ("--policy lthd --order prefix", f"{SIMULATE} --scheme faqs", SIMULATE),
        ("--interval 1", SIMULATE, f"{SIMULATE} --policy top-n"),
        ("--l2 5", f"{SIMULATE} --policy top-n,hot-set", f"{SIMULATE} --policy top-n,lru"),
        ("--delay 1 --write-budget 5", f"{SIMULATE} --policy lru", f"{SIMULATE} --policy hot-set"),
        ("--series-interval 5", SIMULATE, f"{SIMULATE} --json"),
        ("--decimal-mark point", TRACE, "simulate --rib rib --flows flows"),
        ("--on-packets 5", f"{SIMULATE} --train 2", f"{SIMULATE} --on-off 1"),
        ("--at 5", "gen updates --rib rib --count 1", "gen updates --rib rib --fail a"),
        ("--grace 5", COLLECT, f"{RUN} --asn 1 --routes-from 127.0.0.1"),
        ("--program build", COLLECT, None),
        ("--export-table 9 --exit-interface 10.0.0.1=1", RUN, COLLECT),
        ("--as-path-length 20 --switch-address ::2", f"{COLLECT} --export-table 9", ANNOUNCE),
        ("--skip-bad --keep-last", RUN, f"{RUN} --rib rib"),
    ],
)
def test_a_flag_gets_a_warning_only_where_it_is_unused(flags, unused_by, used_by):
    assert warned_of(f"{unused_by} {flags}") == set(re.findall(r"--[\w-]+", flags))
    assert used_by is None or warned_of(f"{used_by} {flags}") == set()


def test_the_warning_for_threshold_names_the_flags_that_were_meant():
    assert "--l1-threshold and --l2-threshold" in cfca(*SIMULATE.split(), "--policy", "lthd", "--threshold", 30).stderr


def test_a_key_of_the_configuration_counts_as_its_flag(tmp_path):
    (tmp_path / "cfca.toml").write_text("[run]\nl1_threshold = 30\nlthd_window = 0.5\n")
    assert warned_of(f"{RUN} --config cfca.toml") == {"--l1-threshold", "--lthd-window"}
    checked = cfca(*RUN.split(), "--config", "cfca.toml", "--policy", "lthd")
    assert "30 hits in 0.5 s, for a full L1" in checked.stdout and checked.stderr == ""
    (tmp_path / "cfca.toml").write_text("[run]\nl1_threshold = [30, 40]\n")
    assert re.search("line 2.*takes one value", cfca(*RUN.split(), "--config", "cfca.toml", status=2).stderr)


def test_a_build_of_the_released_p4_program_gets_a_warning_under_lthd(tmp_path):
    command = [*RUN.split(), "--switch", "127.0.0.1:1", "--program", released_p4_build(tmp_path / "build")]
    assert cfca(*command).stderr == ""
    assert "always has four stages" in cfca(*command, "--policy", "lthd").stderr
