// What is for the router itself, and its way to Linux.

// Decides whether a packet is routed, punted or dropped.
control Host(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action router_port(mac_t mac) {
        meta.has_host = true;
        meta.own_mac = mac;
    }

    action deliver() {
        meta.punt = PuntClass.LOCAL;
    }

    // A port that is not listed takes frames for any MAC address, and punts nothing.
    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { router_port; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    table addresses {
        key = {
            meta.family: exact @name("family");
            meta.destination: exact @name("address");
        }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = LOCAL_ADDRESSES;
    }

    apply {
        if (ports.apply().hit) {
            if (hdr.ethernet.destination[40:40] == 1) {
                meta.punt = PuntClass.GROUP;
            } else if (hdr.ethernet.destination == meta.own_mac) {
                addresses.apply();
            } else {
                exit;
            }
        }
        if (hdr.ethernet.ether_type == ETHERTYPE_ARP) {
            meta.punt = PuntClass.DISCOVERY;
        } else if (!hdr.ipv4.isValid() && !hdr.ipv6.isValid()) {
            exit;
        } else if (meta.punt != PuntClass.NONE || (hdr.ipv4.isValid()
                ? hdr.ipv4.destination[31:8] == 0xe00000 || hdr.ipv4.destination == 0xffffffff
                : hdr.ipv6.destination[127:118] == 0x3fa || hdr.ipv6.destination[127:112] == 0xff02)) {
            // Ours, or 224.0.0.0/24, the broadcast address, fe80::/10 or ff02::/16.
            if (meta.icmpv6_type >= 133 && meta.icmpv6_type <= 137) {
                meta.punt = PuntClass.DISCOVERY;
            } else if (meta.punt == PuntClass.NONE) {
                deliver();
            }
        } else if (meta.ttl <= 1) {
            meta.punt = PuntClass.EXPIRED;
        } else {
            meta.routable = true;
        }
    }
}

// Each class has its own meter, so that a flood of one leaves the others alone.
control Punt(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    meter(6, MeterType.packets) rates;

    apply {
        bit<2> colour;
        rates.execute_meter((bit<32>) (bit<8>) meta.punt, colour);
        if (colour != V1MODEL_METER_COLOR_RED) {
            hdr.packet_in.setValid();
            hdr.packet_in = { (bit<8>) meta.punt, (bit<16>) std.ingress_port, 0, 0, 0, 0, 0, 0 };
            std.egress_spec = CPU_PORT;
        }
    }
}
