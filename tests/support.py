"""What the tests of the built command share."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
CFCA = Path(os.environ.get("CFCA", ROOT / "target/debug/cfca")).resolve()
DATA = Path(os.environ.get("CFCA_DATA", ROOT.parent / "shared/data"))

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"no real tables in {DATA}; CFCA_DATA names another folder")


def cfca(*words, stdin="", status=0):
    """A status of None stands for either 0 or 1."""
    result = subprocess.run([CFCA, *map(str, words)], input=stdin, capture_output=True, text=True, timeout=300)
    assert result.returncode in ((0, 1) if status is None else (status,)), result.stderr
    return result


def cfca_json(*words, **options):
    return json.loads(cfca(*words, "--json", **options).stdout)


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.05)
    return result


def released_p4_build(folder):
    """Puts the first released build of the P4 program into `folder`."""
    folder.mkdir()
    for name in ("cfca.json", "cfca.p4info.bin"):
        found = subprocess.run(["git", "show", f"e1d2077:p4/build/{name}"], cwd=ROOT, capture_output=True)
        if found.returncode != 0:
            pytest.skip("this checkout lacks the history of the release")
        (folder / name).write_bytes(found.stdout)
    return folder
