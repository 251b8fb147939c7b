// One level's forwarding entries.

control Level(inout metadata_t meta)(bit<32> capacity) {
    // For the operator only: the data plane cannot read a counter.
    direct_counter(CounterType.packets) hits;

    action found(next_hop_t next_hop, slot_t slot, generation_t generation) {
        meta.entry.found = true;
        meta.entry.next_hop = next_hop;
        meta.entry.slot = slot;
        meta.entry.generation = generation;
    }

    table entries {
        key = {
            meta.family: exact @name("family");
            meta.destination: lpm @name("destination");
        }
        actions = { found; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = hits;
        size = capacity;
    }

    apply {
        entries.apply();
    }
}
