//! What each collector calls the columns that matter here.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Column {
    Destination,
    DestinationPrefix,
    Source,
    Start,
    End,
    Duration,
    Received,
    Packets,
    Bytes,
    OutPackets,
    OutBytes,
    Rate,
    /// nfdump's flag for a record whose counts it has scaled.
    IsScaled,
    Direction,
    ForwardingStatus,
    Exporter,
    /// pmacct's kind of line.
    Event,
}

/// Names as `column_name` spells them, the better first.
const NAMES: [(Column, &str); Column::COUNT] = [
    (Column::Destination, "da dstaddr ipdst dstip destination"),
    (Column::DestinationPrefix, "netdst dstnet"),
    (Column::Source, "sa srcaddr ipsrc srcip source"),
    (
        Column::Start,
        "ts firstseen first tfirst timeflowstartns timeflowstart timestampstart timestampmin start starttime datefirstseen",
    ),
    (
        Column::End,
        "te lastseen last tlast timeflowendns timeflowend timestampend timestampmax end endtime datelastseen",
    ),
    (Column::Duration, "td duration"),
    (
        Column::Received,
        "tr received treceived timereceivedns timereceived timestamparrival timestampexport stampupdated time timestamp",
    ),
    (Column::Packets, "ipkt packets inpackets"),
    (Column::Bytes, "ibyt bytes inbytes"),
    (Column::OutPackets, "opkt outpackets"),
    (Column::OutBytes, "obyt outbytes"),
    (Column::Rate, "samplingrate"),
    (Column::IsScaled, "sampled"),
    (Column::Direction, "dir direction flowdirection samplingdirection"),
    (Column::ForwardingStatus, "fwd fwdstatus forwardingstatus"),
    (Column::Exporter, "ra routerip iprouter sampleraddress exporteraddress peeripsrc peersrcip"),
    (Column::Event, "eventtype"),
];

/// The names that only nfdump uses.
const NFDUMP_NAMES: &str = "da te ipkt firstseen lastseen inpackets sampled";

impl Column {
    pub const COUNT: usize = Self::Event as usize + 1;

    pub fn is_destination(self) -> bool {
        matches!(self, Self::Destination | Self::DestinationPrefix)
    }

    /// The column that has this name, and the name's rank among that column's.
    pub fn named(name: &str) -> Option<(Self, usize)> {
        NAMES.into_iter().find_map(|(column, known)| {
            Some((column, known.split(' ').position(|known| known == name)?))
        })
    }

    /// Each column's names, in the columns' order.
    pub fn all_names() -> [&'static str; Self::COUNT] {
        NAMES.map(|(_, names)| names)
    }
}

pub(super) fn is_nfdumps(name: &str) -> bool {
    NFDUMP_NAMES.split(' ').any(|known| known == name)
}

/// The cells of one record, by column.
#[derive(Default)]
pub(super) struct Cells<'a>(pub [&'a str; Column::COUNT]);

/// Also as JSON and ClickHouse write it.
pub(super) fn is_empty(cell: &str) -> bool {
    matches!(cell, "" | "null" | "NULL" | "\\N")
}

impl<'a> Cells<'a> {
    pub fn get(&self, column: Column) -> Option<&'a str> {
        Some(self.0[column as usize]).filter(|cell| !is_empty(cell))
    }
}
