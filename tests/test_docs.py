"""The README's commands work, the example configuration loads, and the manual's links lead somewhere."""

import os
import re
import signal
import subprocess
from contextlib import suppress

import pytest

from support import CFCA, ROOT, cfca


def test_the_commands_of_the_readme(tmp_path):
    (script,) = (
        block for block in re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.S) if "cfca gen" in block
    )
    environment = os.environ | {"PATH": f"{CFCA.parent}:{os.environ['PATH']}", "CFCA_SOCKET": str(tmp_path / "socket")}
    with (tmp_path / "out").open("w") as out:
        shell = subprocess.Popen(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, stdout=out, start_new_session=True
        )
        try:
            assert shell.wait(120) == 0
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (tmp_path / "out").read_text()
    assert all(text in printed for text in ("forward alike", "serves 90%", "next hop  hop1", "clean:")), printed


def test_the_example_configuration(spawn, tmp_path):
    socket = ["--socket", tmp_path / "socket"]
    controller = spawn("run", "--config", ROOT / "packaging/cfca.toml", *socket)
    assert any("ready" in line for line in controller.stderr)
    cfca("route", "add", "10.0.0.0/8", "transit", *socket)
    assert "port 2, 02:00:00:00:02:01" in cfca("lookup", "10.0.0.1", *socket).stdout


def test_every_link_has_its_file_and_heading():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], (page, anchor)


def test_every_command_has_its_help():
    commands = re.findall(r"^  ([a-z]+) ", cfca("--help").stdout, re.M)
    assert "run" in commands and cfca("--version").stdout.startswith("cfca ")
    for command in commands:
        assert "Usage: cfca" in cfca(*(["help"] if command == "help" else [command, "--help"])).stdout


@pytest.mark.skipif(not CFCA.with_suffix(".d").exists(), reason="CFCA is not in a folder of cargo's")
def test_the_crate_has_every_file_that_the_binary_is_built_from():
    listing = ["cargo", "package", "--list", "--offline", "--allow-dirty"]
    packed = subprocess.run(listing, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    used = re.split(r"(?<!\\)\s+", CFCA.with_suffix(".d").read_text().strip())[1:]
    used = {os.path.relpath(path.replace("\\ ", " "), ROOT) for path in used}
    assert "p4/build/cfca.json" in used and used - set(packed) == set()
