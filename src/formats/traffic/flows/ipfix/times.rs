//! When a record's flow began and ended, in each of the ways that it may say so.

use super::elements::Value;
use super::record::Record;
use crate::formats::traffic::flows::clock::{ExportTime, MILLI, SECOND};

/// From 1900 to 1970.
const NTP_EPOCH: u32 = 2_208_988_800;
const MICRO: u64 = 1000;

/// The fields that may give one moment.
struct Moment {
    ntp: Value,
    millis: Value,
    seconds: Value,
    uptime: Value,
    age: Value,
}

const END: Moment = Moment {
    ntp: Value::EndNtp,
    millis: Value::EndMillis,
    seconds: Value::EndSeconds,
    uptime: Value::EndUptime,
    age: Value::EndAge,
};
const START: Moment = Moment {
    ntp: Value::StartNtp,
    millis: Value::StartMillis,
    seconds: Value::StartSeconds,
    uptime: Value::StartUptime,
    age: Value::StartAge,
};

impl Moment {
    #[inline(always)]
    fn read(&self, record: &Record, sent: ExportTime, boot_millis: Option<u64>) -> Option<u64> {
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

/// By the exporter's clock. A start alone tells nothing of the end, since the flow may have lasted any time.
#[inline]
pub(super) fn start_and_end(
    record: &Record,
    sent: ExportTime,
    boot_millis: Option<u64>,
) -> (Option<u64>, Option<u64>) {
    let boot_millis = record.get(Value::BootMillis).or(boot_millis);
    let (start, end) = (START.read(record, sent, boot_millis), END.read(record, sent, boot_millis));
    let duration = || {
        let micros = record.get(Value::DurationMicros).map(|micros| micros.saturating_mul(MICRO));
        micros.or(record.get(Value::DurationMillis).map(|millis| millis.saturating_mul(MILLI)))
    };
    (
        start.or_else(|| end?.checked_sub(duration()?)),
        end.or_else(|| start?.checked_add(duration()?)),
    )
}

/// The start's fields as they stand, which are the same in all the records of one flow.
pub(super) fn start_fields(record: &Record) -> [Option<u64>; 4] {
    [START.ntp, START.millis, START.seconds, START.uptime].map(|value| record.get(value))
}
