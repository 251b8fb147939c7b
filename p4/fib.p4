// The cached forwarding table: finds the packet's entry, counts the hit, and feeds LTHD.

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
                     count_t l1_reports_at, count_t l2_reports_at, count_t dram_reports_at,
                     bit<16> l1_columns, bit<16> l2_columns, slot_t l1_sweep, slot_t l2_sweep,
                     bit<1> hits_sweep, bit<32> sample_every, slot_t ipv4_default, slot_t ipv6_default,
                     bit<8> lthd_stages) {
        meta.settings = { epoch, decay,
                          { l1_reports_at, l1_columns, l1_sweep }, { l2_reports_at, l2_columns, l2_sweep },
                          dram_reports_at, lthd_stages, hits_sweep, sample_every, ipv4_default, ipv6_default };
    }

    table settings {
        actions = { configure; }
        default_action = configure(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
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
                                          meta.settings.dram_reports_at);
                    }
                }
            }
            packets.count((bit<32>) where);
        }
        // Victims are needed only as fast as L1 is missed, so as a rule only a miss moves the hands.
        bool missed = meta.entry.found && where != L1;
        steps_t steps;
        if (where == L1 || missed) {
            if (hdr.packet_out.isValid()) {
                steps = steps_for_request(hdr.packet_out.request, hdr.packet_out.index, L1_SIZE);
            } else {
                steps = steps_for_packet(where == L1, missed || meta.settings.hits_sweep == 1, meta.settings.l1);
            }
            l1_cache.apply(hdr, meta, std, steps, meta.settings.l1);
        }
        if (where == L2 || missed) {
            if (hdr.packet_out.isValid()) {
                steps = steps_for_request(hdr.packet_out.request, hdr.packet_out.index, L2_SIZE);
            } else {
                steps = steps_for_packet(where == L2, missed, meta.settings.l2);
            }
            l2_cache.apply(hdr, meta, std, steps, meta.settings.l2);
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
