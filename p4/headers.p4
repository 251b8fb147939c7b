// Packet headers, the messages to and from the controller, and per-packet metadata.

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<16> ETHERTYPE_IPV6 = 0x86dd;
// Up to here it is a length, and LLC follows, as for IS-IS.
const bit<16> MAX_LLC_LENGTH = 1500;
const bit<16> ETHERTYPE_JUMBO_LLC = 0x8870;
const bit<16> ETHERTYPE_LLDP = 0x88cc;

const bit<8> PROTOCOL_TCP = 6;
const bit<8> PROTOCOL_UDP = 17;
const bit<8> PROTOCOL_ICMPV6 = 58;

// Where a lookup ends. Also the indices of the packet counters. These are passed to controls,
// and p4c 1.2.4 fails on an enum there.
typedef bit<8> level_t;
const level_t L1 = 0;
const level_t L2 = 1;
const level_t DRAM = 2;
const level_t UNROUTED = 3;

// Why a packet goes to Linux. Also the indices of the meters.
enum bit<8> PuntClass {
    NONE = 0, DISCOVERY = 1, LOCAL = 2, EXPIRED = 3, UNRESOLVED = 4, GROUP = 5, LINK = 6, TOO_BIG = 7
}

// Why a packet is dropped, unless Linux takes it. Also the indices of the drop counters.
enum bit<8> Reason {
    NULL_ROUTE = 0, MALFORMED = 1, PORT_DOWN = 2, OTHER_MAC = 3, NOT_IP = 4, NOT_ROUTABLE = 5, MARTIAN = 6,
    SOURCE_ROUTE = 7, TTL_EXPIRED = 8, NO_ROUTE = 9, UNRESOLVED = 10, TOO_BIG = 11, RATE_LIMIT = 12
}

enum bit<8> Request {
    SEND = 0, // the frame, out of `port`
    PEEK = 1, // at column `index` of the LTHD of `level`
    TAKE = 2, // the same, and clear it
    SEED = 3, // add `count` to the hits of the entry in slot `index` of `level`
    // 4 asks the embedded switch for the state of its ports. This program ignores it.
    ERASE = 5 // one cell of the LTHD of `level`: column `index` of stage `count`
}

// P4Runtime cannot reach bmv2's registers, so the controller asks in band.
@controller_header("packet_out")
header packet_out_t {
    bit<8> request;
    bit<16> port;
    level_t level;
    bit<32> index;
    generation_t generation;
    count_t count;
}

// A punted frame, or the answer to PEEK or TAKE if `punt` is NONE.
@controller_header("packet_in")
header packet_in_t {
    bit<8> punt;
    bit<16> port;
    level_t level;
    bit<32> column;
    bit<64> stage1;
    bit<64> stage2;
    bit<64> stage3;
    bit<64> stage4;
    bit<64> stage5;
    bit<64> stage6;
    bit<64> stage7;
    bit<64> stage8;
}

// The digest: an entry that is hot, or with the level UNROUTED, an address that has no entry of its own.
struct hot_entry_t {
    level_t level;
    slot_t slot;
    generation_t generation;
    count_t count;
    family_t family;
    address_t address;
}

header ethernet_t {
    mac_t destination;
    mac_t source;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4> version;
    bit<4> ihl;
    bit<8> traffic_class;
    bit<16> total_length;
    bit<16> identification;
    bit<2> flags;
    // The more-fragments flag and the offset: zero in a whole packet.
    bit<14> fragment;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
    varbit<320> options;
}

header ipv6_t {
    bit<4> version;
    bit<8> traffic_class;
    bit<20> flow_label;
    bit<16> payload_length;
    bit<8> next_header;
    bit<8> hop_limit;
    bit<128> source;
    bit<128> destination;
}

struct headers_t {
    packet_out_t packet_out;
    packet_in_t packet_in;
    ethernet_t ethernet;
    ipv4_t ipv4;
    ipv6_t ipv6;
}

// What the controller sets for one cache.
struct cache_settings_t {
    // The count at which an entry of this cache is reported; 0 for never. L2's entries are
    // reported so that they can move up, so L2's count is the threshold for entering L1.
    count_t reports_at;
    // LTHD columns in use; 0 for none.
    bit<16> columns;
    // Slots that the hand sweeps. With 0, LTHD is offered the entries that are hit instead.
    slot_t sweep;
}

// What the controller sets at run time.
struct settings_t {
    bit<16> epoch;
    // Bits that a count loses in each epoch: 1 halves it, and 16 makes the epoch a time window.
    bit<8> decay;
    cache_settings_t l1;
    cache_settings_t l2;
    // The count at which an entry of DRAM is reported, which is the threshold for entering L2; 0 for never.
    count_t dram_reports_at;
    // LTHD stages in use.
    bit<8> lthd_stages;
    // 1 if L1's own hits move its hand too.
    bit<1> hits_sweep;
    // One in this many packets that are unrouted or follow a default has its address reported; 0 for none.
    bit<32> sample_every;
    // The DRAM slots of the default routes.
    slot_t ipv4_default;
    slot_t ipv6_default;
}

struct entry_t {
    bool found;
    next_hop_t next_hop;
    slot_t slot;
    generation_t generation;
    count_t count;
    bool is_hot;
}

struct neighbour_t {
    bool wanted;
    port_t port;
    family_t family;
    address_t address;
}

// The way out, until it is known that the packet fits it.
struct way_t {
    bool found;
    port_t port;
    mac_t source;
    mac_t destination;
}

// v1model starts every packet with this all zero.
struct metadata_t {
    family_t family;
    address_t source;
    address_t destination;
    bit<8> protocol;
    bit<8> ttl;
    // Of the IP packet.
    bit<32> length;
    bool has_source_route;
    // The ports of TCP or UDP, or zero.
    bit<32> ports;
    bit<8> icmpv6_type;
    // Linux stands behind the ingress port.
    bool has_host;
    mac_t own_mac;
    bool is_closed;
    bool routable;
    PuntClass punt;
    Reason reason;
    settings_t settings;
    entry_t entry;
    bit<16> bucket;
    neighbour_t neighbour;
    way_t way;
    bool is_too_big;
}
