// From an entry's next hop to a port and MAC addresses.
//
//     next_hops ─► paths, for a multipath set ─► neighbours, where Linux resolves the address ─► MTUs

control NextHop(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action forward(port_t port, mac_t source, mac_t destination) {
        meta.way = { true, port, source, destination };
    }

    action via(port_t port, family_t family, address_t gateway) {
        meta.neighbour = { true, port, family, gateway };
    }

    action attached(port_t port) {
        via(port, meta.family, meta.destination);
    }

    action multipath(bit<16> buckets) {
        hash(meta.bucket, HashAlgorithm.crc32, 16w0,
             { meta.source, meta.destination, meta.protocol, meta.ports }, buckets);
    }

    action punt() {
        meta.punt = PuntClass.UNRESOLVED;
        meta.reason = Reason.UNRESOLVED;
    }

    action limit(bit<16> mtu) {
        meta.is_too_big = meta.is_too_big || meta.length > (bit<32>) mtu;
    }

    action drop() {}

    table next_hops {
        key = { meta.entry.next_hop: exact @name("next_hop"); }
        actions = { forward; via; attached; multipath; punt; drop; }
        const default_action = drop;
        size = NEXT_HOPS;
    }

    table paths {
        key = {
            meta.entry.next_hop: exact @name("next_hop");
            meta.bucket: exact @name("bucket");
        }
        actions = { forward; via; attached; punt; drop; }
        const default_action = drop;
        size = PATHS;
    }

    table neighbours {
        key = {
            meta.neighbour.port: exact @name("port");
            meta.neighbour.family: exact @name("family");
            meta.neighbour.address: exact @name("address");
        }
        actions = { forward; @defaultonly punt; }
        const default_action = punt;
        size = NEIGHBOURS;
    }

    table port_mtus {
        key = { meta.way.port: exact @name("port"); }
        actions = { limit; }
        const default_action = limit(USUAL_MTU);
        size = PORTS;
    }

    table route_mtus {
        key = { meta.entry.next_hop: exact @name("next_hop"); }
        actions = { limit; @defaultonly NoAction; }
        const default_action = NoAction;
        size = NEXT_HOPS;
    }

    apply {
        switch (next_hops.apply().action_run) {
            multipath: { paths.apply(); }
        }
        if (meta.neighbour.wanted) {
            neighbours.apply();
        }
        if (meta.way.found) {
            port_mtus.apply();
            route_mtus.apply();
            if (meta.is_too_big) {
                meta.punt = PuntClass.TOO_BIG;
                meta.reason = Reason.TOO_BIG;
            } else {
                std.egress_spec = meta.way.port;
                hdr.ethernet.source = meta.way.source;
                hdr.ethernet.destination = meta.way.destination;
                // A write to the header that the packet does not have has no effect.
                hdr.ipv4.ttl = meta.ttl - 1;
                hdr.ipv6.hop_limit = meta.ttl - 1;
                // What follows the IP packet is no part of it, and might not fit.
                truncate(meta.length + 14);
            }
        }
    }
}
