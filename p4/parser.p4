// Parses either family into the same metadata, so that nothing after it is written twice.

error { BadIpHeader }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        // Only the CPU port can make requests.
        transition select(std.ingress_port) {
            CPU_PORT: request;
            default: ethernet;
        }
    }

    state request {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            default: accept;
        }
    }

    state ipv4 {
        bit<8> first = packet.lookahead<bit<8>>();
        verify(first >= 0x45 && first <= 0x4f, error.BadIpHeader);
        packet.extract(hdr.ipv4, ((bit<32>) first - 0x45) * 32);
        meta.source = (address_t) hdr.ipv4.source << 96;
        meta.destination = (address_t) hdr.ipv4.destination << 96;
        meta.protocol = hdr.ipv4.protocol;
        meta.ttl = hdr.ipv4.ttl;
        // All the fragments of a packet must hash alike, and only the first has ports.
        transition select(hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (0, PROTOCOL_TCP): ports;
            (0, PROTOCOL_UDP): ports;
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        verify(hdr.ipv6.version == 6, error.BadIpHeader);
        meta.family = 1;
        meta.source = hdr.ipv6.source;
        meta.destination = hdr.ipv6.destination;
        meta.protocol = hdr.ipv6.next_header;
        meta.ttl = hdr.ipv6.hop_limit;
        transition select(hdr.ipv6.next_header) {
            PROTOCOL_TCP: ports;
            PROTOCOL_UDP: ports;
            PROTOCOL_ICMPV6: icmpv6;
            default: accept;
        }
    }

    state ports {
        meta.ports = packet.lookahead<bit<32>>();
        transition accept;
    }

    state icmpv6 {
        meta.icmpv6_type = packet.lookahead<bit<8>>();
        transition accept;
    }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply {
        packet.emit(hdr.packet_in);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
        packet.emit(hdr.ipv6);
    }
}
