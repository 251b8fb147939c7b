// Capacities, and the widths of the values that the controller writes.

const bit<32> L1_SIZE = 32768;
const bit<32> L2_SIZE = 65536;
const bit<32> DRAM_SIZE = 2097152;
const bit<32> NEXT_HOPS = 131072;
const bit<32> NEIGHBOURS = 65536;
const bit<32> LOCAL_ADDRESSES = 4096;
const bit<32> PORTS = 512;
// The MTU of a port that has none in the table.
const bit<16> USUAL_MTU = 1500;
// The buckets of all multipath sets.
const bit<32> PATHS = 131072;
// The most columns that an LTHD stage can use.
const bit<32> LTHD_COLUMNS = 1024;

typedef bit<9> port_t;
typedef bit<48> mac_t;
// 0 for IPv4, 1 for IPv6.
typedef bit<8> family_t;
// An IPv4 address takes the first 32 bits, so that one table serves both families.
typedef bit<128> address_t;
typedef bit<32> next_hop_t;
// An entry's index into its level's hit counts.
typedef bit<32> slot_t;
// Tells an entry from the earlier holders of its slot.
typedef bit<16> generation_t;
typedef bit<16> count_t;

const port_t CPU_PORT = 255;
const port_t DROP_PORT = 511;
