// A router whose forwarding table is cached: L1, then L2, then DRAM, then the next hop.
// docs/architecture.md has the design. src/pipeline is this program's software twin.

#include <core.p4>
#include <v1model.p4>

#include "sizes.p4"
#include "headers.p4"
#include "parser.p4"
#include "checksum.p4"
#include "level.p4"
#include "counts.p4"
#include "lthd.p4"
#include "cache.p4"
#include "sample.p4"
#include "fib.p4"
#include "next_hop.p4"
#include "host.p4"

control Router(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Host() host;
    Fib() fib;
    NextHop() next_hop;
    Punt() punt;
    counter(13, CounterType.packets) drops;

    apply {
        std.egress_spec = DROP_PORT;
        if (std.parser_error != error.NoError || std.checksum_error == 1) {
            meta.reason = Reason.MALFORMED;
        } else if (!hdr.packet_out.isValid()) {
            host.apply(hdr, meta, std);
        } else if (hdr.packet_out.request == Request.SEND) {
            std.egress_spec = (port_t) hdr.packet_out.port;
            exit;
        }
        if (meta.routable || hdr.packet_out.isValid()) {
            fib.apply(hdr, meta, std);
        }
        if (meta.entry.found) {
            next_hop.apply(hdr, meta, std);
        }
        if (meta.punt != PuntClass.NONE && meta.has_host) {
            punt.apply(hdr, meta, std);
        }
        if (std.egress_spec == DROP_PORT && std.ingress_port != CPU_PORT) {
            drops.count((bit<32>) (bit<8>) meta.reason);
        }
    }
}

control NoEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {}
}

V1Switch(Parse(), CheckHeader(), Router(), NoEgress(), SealHeader(), Deparse()) main;
