import os
import shutil
import subprocess

import pytest

from support import CFCA, cfca

os.environ["CFCA"] = str(CFCA)


@pytest.fixture
def spawn():
    """Starts cfca in the background, and ends it with the test."""
    processes = []

    def start(*words):
        processes.append(subprocess.Popen([CFCA, *map(str, words)], stderr=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stderr.close()


@pytest.fixture
def table(tmp_path):
    cfca("gen", "table", "--routes", 5000, "-o", tmp_path / "table.txt")
    return tmp_path / "table.txt"


@pytest.fixture
def bgpdump():
    return shutil.which("bgpdump") or pytest.skip("bgpdump is not on PATH")
