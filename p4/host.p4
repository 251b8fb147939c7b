// What is for the router itself, and its way to Linux.

// The first ten bits of fe80::/10.
const bit<10> LINK_LOCAL = 0x3fa;

#define IS_GROUP(address) (address[31:28] == 0xe || address == 0xffffffff)

// Addresses that no router forwards: RFC 1812, section 5.3.7, and RFC 4291.
#define IS_MARTIAN_IPV4 (hdr.ipv4.source == 0 || hdr.ipv4.source[31:24] == 127 || IS_GROUP(hdr.ipv4.source) \
    || hdr.ipv4.destination == 0 || hdr.ipv4.destination[31:24] == 127)
#define IS_MARTIAN_IPV6 (meta.source <= 1 || meta.source[127:120] == 0xff \
    || meta.source[127:118] == LINK_LOCAL || meta.destination <= 1)

// Decides whether a packet is routed, punted or dropped.
control Host(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action router_port(mac_t mac) {
        meta.has_host = true;
        meta.own_mac = mac;
    }

    action closed() {
        meta.is_closed = true;
    }

    action deliver() {
        meta.punt = PuntClass.LOCAL;
    }

    // A port that is not listed takes frames for any MAC address, and punts nothing.
    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { router_port; closed; @defaultonly NoAction; }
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
        ports.apply();
        bit<16> ether_type = hdr.ethernet.ether_type;
        if (meta.is_closed) {
            meta.reason = Reason.PORT_DOWN;
        } else if (meta.has_host && hdr.ethernet.destination[40:40] == 0
                   && hdr.ethernet.destination != meta.own_mac) {
            meta.reason = Reason.OTHER_MAC;
        } else if (!hdr.ipv4.isValid() && !hdr.ipv6.isValid()) {
            meta.reason = Reason.NOT_IP;
            if (ether_type == ETHERTYPE_ARP) {
                meta.punt = PuntClass.DISCOVERY;
            } else if (ether_type <= MAX_LLC_LENGTH || ether_type == ETHERTYPE_JUMBO_LLC
                       || ether_type == ETHERTYPE_LLDP) {
                meta.punt = PuntClass.LINK;
            }
        } else {
            if (hdr.ethernet.destination[40:40] == 1 || (meta.family == 0 ? IS_GROUP(hdr.ipv4.destination)
                                                    : hdr.ipv6.destination[127:120] == 0xff)) {
                meta.punt = PuntClass.GROUP;
            } else if (meta.family == 1 && meta.destination[127:118] == LINK_LOCAL) {
                deliver();
            } else if (meta.has_host) {
                addresses.apply();
            }
            if (meta.punt != PuntClass.NONE) {
                meta.reason = Reason.NOT_ROUTABLE;
                if (meta.icmpv6_type >= 133 && meta.icmpv6_type <= 137) {
                    meta.punt = PuntClass.DISCOVERY;
                }
            } else if (meta.family == 0 ? IS_MARTIAN_IPV4 : IS_MARTIAN_IPV6) {
                meta.reason = Reason.MARTIAN;
            } else if (meta.has_source_route) {
                meta.reason = Reason.SOURCE_ROUTE;
            } else if (meta.ttl <= 1) {
                meta.reason = Reason.TTL_EXPIRED;
                meta.punt = PuntClass.EXPIRED;
            } else {
                meta.routable = true;
            }
        }
    }
}

// Each class has its own meter, so that a flood of one leaves the others alone.
control Punt(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    meter(8, MeterType.packets) rates;

    apply {
        bit<2> colour;
        rates.execute_meter((bit<32>) (bit<8>) meta.punt, colour);
        if (colour != V1MODEL_METER_COLOR_RED) {
            hdr.packet_in.setValid();
            hdr.packet_in = { (bit<8>) meta.punt, (bit<16>) std.ingress_port, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 };
            std.egress_spec = CPU_PORT;
        } else {
            meta.reason = Reason.RATE_LIMIT;
        }
    }
}
