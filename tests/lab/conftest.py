"""Each test here runs a lab, on bmv2 and on the embedded switch."""

import importlib.util
import os
import shutil

import pytest

OBSTACLE = None
if os.geteuid() != 0:
    OBSTACLE = "a lab needs root"
elif not importlib.util.find_spec("mininet"):
    OBSTACLE = "Mininet is not installed"


def pytest_pycollect_makemodule(module_path, parent):
    return Skipped.from_parent(parent, path=module_path) if OBSTACLE else None


class Skipped(pytest.Module):
    def collect(self):
        pytest.skip(f"{self.name}: {OBSTACLE}", allow_module_level=True)


@pytest.fixture(scope="module")
def bmv2():
    return "bmv2" if shutil.which("simple_switch_grpc") else pytest.skip("simple_switch_grpc is not on PATH")


@pytest.fixture(scope="module", params=["bmv2", "embedded"])
def kind(request):
    return request.getfixturevalue("bmv2") if request.param == "bmv2" else request.param


@pytest.fixture
def lab():
    from lab.network import Lab

    with Lab() as lab:
        yield lab
        print(lab.logs())


@pytest.fixture
def router(lab):
    """The embedded switch with Linux behind it, whose ports have addresses."""
    from kernel import PORTS
    from lab.router import Router

    router = Router(lab, "r1", "embedded")
    router.hosts = [lab.node(f"h{port}") for port in PORTS]
    for port, host in zip(PORTS, router.hosts, strict=True):
        lab.link(router.port(port), (host, "eth0"))
    router.controller = router.start_with_linux()
    for port in PORTS:
        router.node.add_addresses(f"cfca{port}", f"10.0.{port}.1/24", f"fd00:{port}::1/64")
    return router
