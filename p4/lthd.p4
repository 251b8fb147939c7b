// Light Traffic Hitters Detection (thesis, section 4.3.3): up to eight hash tables in a row, each
// of which keeps the lighter of two entries and passes the heavier on. A cell is
//
//     | slot + 1 (32 bits) | generation (16) | count (16) |     or 0 if it is empty
//
// An entry is in at most one stage: once it has settled, later stages drop their copy of it.

struct offer_t {
    // The slot + 1 of the entry that was offered.
    bit<32> origin;
    // That entry has been stored.
    bool settled;
    // The cell that still needs a place, or 0.
    bit<64> carried;
}

// Multiply-shift hashing, scaled to the columns in use.
bit<32> column_of(in bit<32> id, in bit<32> multiplier, in bit<16> columns) {
    return (((id * multiplier) >> 16) * (bit<32>) columns) >> 16;
}

// With `asked`, serves the controller's request and leaves the offer alone.
control Stage(in bool asked, in packet_out_t request, inout bit<64> answer,
              inout offer_t offer, in bit<16> columns)(bit<16> number, bit<32> multiplier) {
    register<bit<64>>(LTHD_COLUMNS) cells;

    apply {
        @atomic {
            bit<64> cell;
            if (asked) {
                cells.read(answer, request.index);
                if (request.request == Request.TAKE || (request.request == Request.ERASE && request.count == number)) {
                    cells.write(request.index, 0);
                }
            } else {
                if (offer.settled) {
                    bit<32> column = column_of(offer.origin, multiplier, columns);
                    cells.read(cell, column);
                    if (cell[63:32] == offer.origin) {
                        cells.write(column, 0);
                    }
                }
                if (offer.carried != 0) {
                    bit<32> column = column_of(offer.carried[63:32], multiplier, columns);
                    cells.read(cell, column);
                    if (cell[63:32] == offer.carried[63:32]) {
                        cell = 0;
                    }
                    if (cell == 0 || offer.carried[15:0] < cell[15:0]) {
                        cells.write(column, offer.carried);
                        offer.carried = cell;
                        offer.settled = true;
                    }
                }
            }
        }
    }
}

// P4 has no loops, so all eight stages are compiled in, and the controller says how many are used.
control Lthd(in bool asked, inout headers_t hdr, in entry_t entry, in bit<8> stages, in bit<16> columns) {
    Stage(1, 0x9e3779b1) stage1;
    Stage(2, 0x85ebca6b) stage2;
    Stage(3, 0xc2b2ae35) stage3;
    Stage(4, 0x27d4eb2f) stage4;
    Stage(5, 0x165667b1) stage5;
    Stage(6, 0xcc9e2d51) stage6;
    Stage(7, 0x1b873593) stage7;
    Stage(8, 0x7feb352d) stage8;

    apply {
        offer_t offer = { entry.slot + 1, false, (entry.slot + 1) ++ entry.generation ++ entry.count };
        if (stages >= 1) { stage1.apply(asked, hdr.packet_out, hdr.packet_in.stage1, offer, columns); }
        if (stages >= 2) { stage2.apply(asked, hdr.packet_out, hdr.packet_in.stage2, offer, columns); }
        if (stages >= 3) { stage3.apply(asked, hdr.packet_out, hdr.packet_in.stage3, offer, columns); }
        if (stages >= 4) { stage4.apply(asked, hdr.packet_out, hdr.packet_in.stage4, offer, columns); }
        if (stages >= 5) { stage5.apply(asked, hdr.packet_out, hdr.packet_in.stage5, offer, columns); }
        if (stages >= 6) { stage6.apply(asked, hdr.packet_out, hdr.packet_in.stage6, offer, columns); }
        if (stages >= 7) { stage7.apply(asked, hdr.packet_out, hdr.packet_in.stage7, offer, columns); }
        if (stages >= 8) { stage8.apply(asked, hdr.packet_out, hdr.packet_in.stage8, offer, columns); }
    }
}

// Points at each slot in turn, so that LTHD is offered idle entries too.
control Hand(inout entry_t entry, in slot_t slots) {
    register<slot_t>(1) position;

    apply {
        @atomic {
            position.read(entry.slot, 0);
            if (entry.slot >= slots) {
                entry.slot = 0;
            }
            position.write(0, entry.slot + 1);
        }
    }
}
