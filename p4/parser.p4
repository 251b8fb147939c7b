// Parses either family into the same metadata, so that nothing after it is written twice.

error { BadIpHeader }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    // The IPv4 options, and how many of their bytes are still to be looked at.
    bit<320> options;
    bit<8> left;
    // The type and length of the next one.
    bit<16> head;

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

    // A lookahead has a fixed width, so each length of header has a state.
#define WITH_OPTIONS(words, bits) state with_options_##words { \
        bit<bits> whole = packet.lookahead<bit<bits>>(); \
        options = (bit<320>) whole[32 * words - 1:0]; \
        left = 4 * words; \
        transition option; \
    }

    state ipv4 {
        transition select(packet.lookahead<bit<8>>()) {
            0x45: ipv4_header;
            0x46: with_options_1; 0x47: with_options_2; 0x48: with_options_3; 0x49: with_options_4;
            0x4a: with_options_5; 0x4b: with_options_6; 0x4c: with_options_7; 0x4d: with_options_8;
            0x4e: with_options_9; 0x4f: with_options_10;
            default: malformed;
        }
    }

    // bmv2 raises no error for a `select` that matches nothing.
    state malformed {
        verify(false, error.BadIpHeader);
        transition accept;
    }

    WITH_OPTIONS(1, 192) WITH_OPTIONS(2, 224) WITH_OPTIONS(3, 256) WITH_OPTIONS(4, 288) WITH_OPTIONS(5, 320)
    WITH_OPTIONS(6, 352) WITH_OPTIONS(7, 384) WITH_OPTIONS(8, 416) WITH_OPTIONS(9, 448) WITH_OPTIONS(10, 480)

    state option {
        // The bytes before the last `left` are cast away. bmv2 shifts by at most 255 bits.
        head = (bit<16>) ((bit<336>) options << 16 >> left * 4 >> left * 4);
        // Past the last byte there are zeroes, which end the list.
        transition select(head[15:8]) {
            0: ipv4_header;
            1: no_operation;
            131: source_route;
            137: source_route;
            default: long_option;
        }
    }

    state no_operation {
        left = left - 1;
        transition option;
    }

    state source_route {
        meta.has_source_route = true;
        transition long_option;
    }

    state long_option {
        verify(head[7:0] >= 2 && head[7:0] <= left, error.BadIpHeader);
        left = left - head[7:0];
        transition option;
    }

    state ipv4_header {
        bit<32> words = (bit<32>) packet.lookahead<bit<8>>() & 15;
        packet.extract(hdr.ipv4, (words - 5) * 32);
        meta.length = (bit<32>) hdr.ipv4.total_length;
        verify(meta.length >= 4 * words && meta.length + 14 <= std.packet_length, error.BadIpHeader);
        meta.source = (address_t) hdr.ipv4.source << 96;
        meta.destination = (address_t) hdr.ipv4.destination << 96;
        meta.protocol = hdr.ipv4.protocol;
        meta.ttl = hdr.ipv4.ttl;
        // All the fragments of a packet must hash alike, and only the first has ports.
        bit<16> payload = hdr.ipv4.total_length - 4 * (bit<16>) words;
        transition select(hdr.ipv4.fragment, hdr.ipv4.protocol, payload) {
            (_, _, 0 &&& 0xfffc): accept;
            (0, PROTOCOL_TCP, _): ports;
            (0, PROTOCOL_UDP, _): ports;
            default: accept;
        }
    }

    state ipv6 {
        packet.extract(hdr.ipv6);
        meta.length = (bit<32>) hdr.ipv6.payload_length + 40;
        verify(hdr.ipv6.version == 6 && meta.length + 14 <= std.packet_length, error.BadIpHeader);
        // A jumbogram, or a hop-by-hop header that is not there.
        verify(hdr.ipv6.payload_length != 0 || hdr.ipv6.next_header != 0, error.BadIpHeader);
        meta.family = 1;
        meta.source = hdr.ipv6.source;
        meta.destination = hdr.ipv6.destination;
        meta.protocol = hdr.ipv6.next_header;
        meta.ttl = hdr.ipv6.hop_limit;
        transition select(hdr.ipv6.next_header, hdr.ipv6.payload_length) {
            (_, 0 &&& 0xfffc): accept;
            (PROTOCOL_TCP, _): ports;
            (PROTOCOL_UDP, _): ports;
            (PROTOCOL_ICMPV6, _): icmpv6;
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
