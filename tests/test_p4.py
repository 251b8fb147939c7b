"""The compiled P4 program is not stale, and our P4Runtime messages are the published ones."""

import hashlib
import json
import shutil
import subprocess

import pytest
from finsy.proto import p4i, p4r
from google.protobuf import descriptor_pb2

from support import ROOT

P4 = ROOT / "p4"
# Messages that we declare as bytes, which is the same on the wire.
LEFT_ENCODED = {"p4.v1.ForwardingPipelineConfig.p4info", "p4.v1.ReadResponse.entities"}


def test_the_compiled_files_were_made_from_these_sources():
    recorded = {name: digest for digest, name in map(str.split, (P4 / "build/SHA256SUMS").read_text().splitlines())}
    files = [*P4.glob("*.p4"), *P4.glob("build/cfca.*")]
    actual = {str(path.relative_to(P4)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    assert actual == recorded, "run `make p4`"


@pytest.mark.skipif(not shutil.which("p4c-bm2-ss"), reason="p4c-bm2-ss is not on PATH")
@pytest.mark.long
def test_p4c_makes_the_same_again(tmp_path):
    outputs = ["--p4runtime-files", tmp_path / "info.bin", "-o", tmp_path / "out.json"]
    subprocess.run(["p4c-bm2-ss", "--Werror", *outputs, "cfca.p4"], cwd=P4, check=True)
    version = subprocess.run(["p4c-bm2-ss", "--version"], capture_output=True, text=True)
    if "1.2.4.8" not in version.stdout + version.stderr:
        pytest.skip("it compiles, but only p4c 1.2.4.8 gives the same bytes")
    assert (tmp_path / "info.bin").read_bytes() == (P4 / "build/cfca.p4info.bin").read_bytes()
    assert json.loads((tmp_path / "out.json").read_text()) == json.loads((P4 / "build/cfca.json").read_text())


def published(name):
    """finsy keeps the published descriptors in a pool of its own."""
    return p4r.DESCRIPTOR.pool.FindMessageTypeByName(name)


def compare(scope, message):
    """Returns how many fields it has compared."""
    name = f"{scope}.{message.name}"
    theirs = descriptor_pb2.DescriptorProto()
    published(name).CopyToProto(theirs)

    def shape(owner, field):
        oneof = owner.oneof_decl[field.oneof_index].name if field.HasField("oneof_index") else None
        return field.number, field.label, field.type, field.type_name, oneof

    for field in message.field:
        ours, other = shape(message, field), shape(theirs, next(f for f in theirs.field if f.name == field.name))
        if f"{name}.{field.name}" in LEFT_ENCODED:
            assert (ours[:2], ours[2], other[2]) == (other[:2], field.TYPE_BYTES, field.TYPE_MESSAGE)
        else:
            assert ours == other, f"{name}.{field.name}"
    for enum in message.enum_type:
        values = published(name).enum_types_by_name[enum.name].values
        assert {(value.name, value.number) for value in enum.value} == {(value.name, value.number) for value in values}
    return len(message.field) + sum(compare(name, nested) for nested in message.nested_type)


def test_every_name_number_and_type_is_as_published():
    assert p4i.DESCRIPTOR.pool is p4r.DESCRIPTOR.pool
    built = ROOT / "proto/build/descriptors.bin"
    files = descriptor_pb2.FileDescriptorSet.FromString(built.read_bytes()).file
    files = [file for file in files if file.package in ("p4.v1", "p4.config.v1", "google.rpc")]
    assert sum(compare(file.package, message) for file in files for message in file.message_type) > 100

    (service,) = (service for file in files for service in file.service)
    theirs = descriptor_pb2.ServiceDescriptorProto()
    p4r.DESCRIPTOR.services_by_name[service.name].CopyToProto(theirs)

    def calls(owner):
        return {(m.name, m.input_type, m.output_type, m.client_streaming, m.server_streaming) for m in owner.method}

    assert calls(service) == calls(theirs)
