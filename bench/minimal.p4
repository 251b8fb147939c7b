// The least that routes IPv4: the yardstick for cfca's forwarding rate on bmv2.

#include <core.p4>
#include <v1model.p4>

header ethernet_t { bit<48> destination; bit<48> source; bit<16> ether_type; }
header ipv4_t {
    bit<64> first;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}
struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct none_t {}

parser Parse(packet_in packet, out headers_t hdr, inout none_t meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x0800: ipv4; default: accept; }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        transition accept;
    }
}

control Route(inout headers_t hdr, inout none_t meta, inout standard_metadata_t std) {
    action forward(bit<9> port, bit<48> source, bit<48> destination) {
        std.egress_spec = port;
        hdr.ethernet.source = source;
        hdr.ethernet.destination = destination;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }
    table routes {
        key = { hdr.ipv4.destination: lpm; }
        actions = { forward; }
        const entries = {
            0x00000000 &&& 0x80000000: forward(2, 0x020000000002, 0x02aa00000000);
            0x80000000 &&& 0x80000000: forward(3, 0x020000000003, 0x02aa00000001);
        }
    }
    apply {
        if (hdr.ipv4.isValid()) { routes.apply(); } else { mark_to_drop(std); }
    }
}

control Seal(inout headers_t hdr, inout none_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(),
                        { hdr.ipv4.first, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.source, hdr.ipv4.destination },
                        hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control NoCheck(inout headers_t hdr, inout none_t meta) { apply {} }
control NoEgress(inout headers_t hdr, inout none_t meta, inout standard_metadata_t std) { apply {} }
control Deparse(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr); } }

V1Switch(Parse(), NoCheck(), Route(), NoEgress(), Seal(), Deparse()) main;
