// One level's hit counts (thesis, section 4.3.1). Each entry has one cell:
//
//     | generation | epoch | count | next report |     16 bits each
//
// Nobody resets or ages the cells. A cell of another generation reads as zero, and one of an
// earlier epoch is aged when it is read.

// Why a cell is visited.
typedef bit<8> visit_t;
// A packet hit the entry.
const visit_t HIT = 0;
// The entry brings `count` hits from the level that it was in.
const visit_t SEED = 1;
// Only read the cell, generation included.
const visit_t LOOK = 2;

// `reports_at` is the count at which the entry is reported, or 0.
control Counts(in visit_t visit, inout entry_t entry, in settings_t settings, in count_t reports_at)
              (bit<32> size) {
    register<bit<64>>(size) cells;

    apply {
        @atomic {
            bit<64> cell;
            cells.read(cell, entry.slot);
            if (visit == LOOK) {
                entry.generation = cell[63:48];
            }
            if (cell[63:32] != entry.generation ++ settings.epoch) {
                bit<32> lost = (bit<32>) (settings.epoch - cell[47:32]) * (bit<32>) settings.decay;
                if (lost > 16 || cell[63:48] != entry.generation) {
                    lost = 16;
                }
                cell = entry.generation ++ settings.epoch ++ (cell[31:16] >> (bit<8>) lost) ++ 16w0;
            }
            if (visit == LOOK) {
                entry.count = cell[31:16];
            } else {
                entry.count = cell[31:16] |+| (visit == HIT ? 1 : entry.count);
                // A digest may be lost, so the entry is reported again in each epoch, and when its count doubles.
                if (reports_at != 0 && entry.count >= reports_at && entry.count > cell[15:0]) {
                    entry.is_hot = true;
                    cell[15:0] = entry.count |+| (entry.count - 1);
                }
                cells.write(entry.slot, cell[63:32] ++ entry.count ++ cell[15:0]);
            }
        }
    }
}
