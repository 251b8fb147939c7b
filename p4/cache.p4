// What L1 and L2 keep beside their entries: hit counts, LTHD, and the hand that sweeps the cache.
//
// A cache has three kinds of work: a hit, a sweep, and a request of the controller. The two
// functions say which steps a packet needs, and `Cache` takes them. It is one control because the
// steps share its registers, and it applies LTHD only once because bmv2 clears every variable of
// every use of a control for each packet.

struct steps_t {
    // A hit: count it for the packet's entry, and offer that entry to LTHD.
    bool count_hit;
    bool offer_hit;
    // A sweep: move the hand, and offer LTHD the entry that the hand points at.
    bool sweep;
    // A request: add to an entry's count, erase one cell of LTHD, or answer with one of its columns.
    bool seed;
    bool erase;
    bool answer;
}

// `moves_hand` says whether this packet is one of those that drive the sweep.
steps_t steps_for_packet(in bool is_hit, in bool moves_hand, in cache_settings_t settings) {
    bool has_lthd = settings.columns != 0;
    bool has_hand = settings.sweep != 0;
    return {
        count_hit = is_hit,
        offer_hit = is_hit && has_lthd && !has_hand,
        sweep = moves_hand && has_lthd && has_hand,
        seed = false,
        erase = false,
        answer = false
    };
}

steps_t steps_for_request(in bit<8> request, in bit<32> index, in bit<32> cache_size) {
    return {
        count_hit = false,
        offer_hit = false,
        sweep = false,
        seed = request == Request.SEED && index < cache_size,
        erase = request == Request.ERASE && index < LTHD_COLUMNS,
        answer = (request == Request.PEEK || request == Request.TAKE) && index < LTHD_COLUMNS
    };
}

control Cache(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std,
              in steps_t steps, in cache_settings_t settings)(level_t level, bit<32> size) {
    Counts(size) counts;
    Hand() hand;
    Lthd() lthd;

    apply {
        // The entry that LTHD is offered, or that a request is about.
        entry_t entry = meta.entry;
        if (steps.count_hit) {
            counts.apply(HIT, meta.entry, meta.settings, settings.reports_at);
            entry.count = meta.entry.count;
        }
        if (steps.sweep) {
            hand.apply(entry, settings.sweep);
            counts.apply(LOOK, entry, meta.settings, 0);
        }
        if (steps.seed) {
            entry.slot = hdr.packet_out.index;
            entry.generation = hdr.packet_out.generation;
            entry.count = hdr.packet_out.count;
            counts.apply(SEED, entry, meta.settings, 0);
        }
        if (steps.answer) {
            hdr.packet_in.setValid();
            hdr.packet_in = { 0, 0, level, hdr.packet_out.index, 0, 0, 0, 0, 0, 0, 0, 0 };
            std.egress_spec = CPU_PORT;
        }
        if (steps.offer_hit || steps.sweep || steps.erase || steps.answer) {
            lthd.apply(hdr.packet_out.isValid(), hdr, entry, meta.settings.lthd_stages, settings.columns);
        }
    }
}
