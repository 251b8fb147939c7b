//! When a record's flow began and ended, in each of the ways that it may say so.

use super::elements::Element;
use super::record::DataRecord;
use crate::formats::traffic::flows::clock::{ExportTime, MILLI, SECOND};

/// The seconds from 1900 to 1970.
const NTP_EPOCH: u32 = 2_208_988_800;
const MICRO: u64 = 1000;

/// The elements that may give a flow's start, or its end.
struct TimeFields {
    ntp: Element,
    millis: Element,
    seconds: Element,
    uptime: Element,
    age: Element,
}

const END: TimeFields = TimeFields {
    ntp: Element::EndNtp,
    millis: Element::EndMillis,
    seconds: Element::EndSeconds,
    uptime: Element::EndUptime,
    age: Element::EndAge,
};
const START: TimeFields = TimeFields {
    ntp: Element::StartNtp,
    millis: Element::StartMillis,
    seconds: Element::StartSeconds,
    uptime: Element::StartUptime,
    age: Element::StartAge,
};

impl TimeFields {
    #[inline(always)]
    fn read(&self, record: &DataRecord, sent: ExportTime, boot_millis: Option<u64>) -> Option<u64> {
        (record.nonzero(self.ntp).map(from_ntp))
            .or_else(|| record.nonzero(self.millis)?.checked_mul(MILLI))
            .or_else(|| record.nonzero(self.seconds)?.checked_mul(SECOND))
            .or_else(|| sent.at_uptime(record.get(self.uptime)?, boot_millis))
            .or_else(|| sent.nanos.checked_sub(record.get(self.age)?.checked_mul(MICRO)?))
    }
}

fn from_ntp(stamp: u64) -> u64 {
    let (seconds, fraction) = ((stamp >> 32) as u32, stamp as u32);
    u64::from(seconds.wrapping_sub(NTP_EPOCH)) * SECOND + ((u64::from(fraction) * SECOND) >> 32)
}

/// Both are by the exporter's clock. A start alone gives no end, since the flow may have lasted any time.
#[inline]
pub(super) fn start_and_end(
    record: &DataRecord,
    sent: ExportTime,
    boot_millis: Option<u64>,
) -> (Option<u64>, Option<u64>) {
    let boot_millis = record.get(Element::BootMillis).or(boot_millis);
    let (start, end) = (START.read(record, sent, boot_millis), END.read(record, sent, boot_millis));
    let duration = || {
        let micros = record.get(Element::DurationMicros).map(|micros| micros.saturating_mul(MICRO));
        micros.or(record.get(Element::DurationMillis).map(|millis| millis.saturating_mul(MILLI)))
    };
    (
        start.or_else(|| end?.checked_sub(duration()?)),
        end.or_else(|| start?.checked_add(duration()?)),
    )
}

/// The raw start fields are the same in all records of one flow.
pub(super) fn start_fields(record: &DataRecord) -> [Option<u64>; 4] {
    [START.ntp, START.millis, START.seconds, START.uptime].map(|value| record.get(value))
}
