// The cached forwarding table: finds the packet's entry, counts the hit, and feeds LTHD.

// What L1 and L2 keep beside their entries. `hit` says that the packet's entry is in this cache.
// bmv2 clears every variable of every use of a control for each packet, so each is used sparingly.
control Cache(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std,
              in bool hit, in bool sweep_now, in count_t threshold, in bit<16> columns,
              in slot_t sweep)(level_t level, bit<32> size) {
    Counts(size) counts;
    Hand() hand;
    Lthd() lthd;

    apply {
        // The entry that the hand or a request points at.
        entry_t other;
        if (hdr.packet_out.isValid()) {
            other = { false, 0, hdr.packet_out.index, hdr.packet_out.generation,
                      hdr.packet_out.count, false };
            if (hdr.packet_out.request == Request.SEED && hdr.packet_out.index < size) {
                counts.apply(SEED, other, meta.settings, 0);
            } else if (hdr.packet_out.request < Request.SEED && hdr.packet_out.index < LTHD_COLUMNS) {
                hdr.packet_in.setValid();
                hdr.packet_in = { 0, 0, level, hdr.packet_out.index, 0, 0, 0, 0 };
                lthd.apply(true, hdr, other, columns);
                std.egress_spec = CPU_PORT;
            }
        } else {
            if (hit) {
                counts.apply(HIT, meta.entry, meta.settings, threshold);
            }
            if (columns != 0 && (sweep == 0 ? hit : sweep_now)) {
                other = meta.entry;
                if (sweep != 0) {
                    hand.apply(other, sweep);
                    counts.apply(LOOK, other, meta.settings, 0);
                }
                lthd.apply(false, hdr, other, columns);
            }
        }
    }
}

control Fib(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    Level(L1_SIZE) l1;
    Level(L2_SIZE) l2;
    Level(DRAM_SIZE) dram;
    Cache(L1, L1_SIZE) l1_cache;
    Cache(L2, L2_SIZE) l2_cache;
    Counts(DRAM_SIZE) dram_counts;
    Sample() sample;
    counter(4, CounterType.packets) packets;

    action configure(bit<16> epoch, bit<8> decay,
                     count_t l1_threshold, count_t l2_threshold, count_t dram_threshold,
                     bit<16> l1_columns, bit<16> l2_columns, slot_t l1_sweep, slot_t l2_sweep,
                     bit<1> hits_sweep, bit<32> sample_every, slot_t ipv4_default, slot_t ipv6_default) {
        meta.settings = { epoch, decay, l1_threshold, l2_threshold, dram_threshold,
                          l1_columns, l2_columns, l1_sweep, l2_sweep, hits_sweep,
                          sample_every, ipv4_default, ipv6_default };
    }

    table settings {
        actions = { configure; }
        default_action = configure(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
    }

    apply {
        settings.apply();
        level_t where = L1;
        bool is_sampled = false;
        if (hdr.packet_out.isValid()) {
            where = hdr.packet_out.level;
        } else {
            l1.apply(meta);
            if (!meta.entry.found) {
                where = L2;
                l2.apply(meta);
                if (!meta.entry.found) {
                    where = DRAM;
                    dram.apply(meta);
                    if (!meta.entry.found) {
                        where = UNROUTED;
                        meta.punt = PuntClass.UNRESOLVED;
                        meta.reason = Reason.NO_ROUTE;
                    }
                    if (meta.settings.sample_every != 0 && (!meta.entry.found || meta.entry.slot ==
                            (meta.family == 0 ? meta.settings.ipv4_default : meta.settings.ipv6_default))) {
                        sample.apply(is_sampled, meta.settings.sample_every);
                    } else if (meta.entry.found) {
                        dram_counts.apply(HIT, meta.entry, meta.settings,
                                          meta.settings.dram_threshold);
                    }
                }
            }
            packets.count((bit<32>) where);
        }
        // Victims are needed only as fast as L1 is missed, so as a rule only a miss moves the hands.
        bool missed = meta.entry.found && where != L1;
        if (where == L1 || missed) {
            l1_cache.apply(hdr, meta, std, where == L1, missed || meta.settings.hits_sweep == 1,
                           meta.settings.l1_threshold, meta.settings.l1_columns, meta.settings.l1_sweep);
        }
        if (where == L2 || missed) {
            l2_cache.apply(hdr, meta, std, where == L2, missed, meta.settings.l2_threshold,
                           meta.settings.l2_columns, meta.settings.l2_sweep);
        }
        // Keep this the only digest call. p4c would make two lists of two, under one name,
        // and P4Runtime could then configure and acknowledge only one of them.
        if (meta.entry.is_hot || is_sampled) {
            hot_entry_t report = { where, meta.entry.slot, meta.entry.generation, meta.entry.count, 0, 0 };
            if (is_sampled) {
                report = { UNROUTED, 0, 0, 0, meta.family, meta.destination };
            }
            digest(1, report);
        }
    }
}
