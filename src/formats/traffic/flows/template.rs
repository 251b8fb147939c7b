//! Templates of NetFlow v9 (RFC 3954) and IPFIX (RFC 7011), cut down to the fields that matter here.

use std::net::IpAddr;

use crate::formats::traffic::frame;
use crate::net::Prefix;

/// Why a datagram is bad.
pub(super) type Fault = &'static str;

/// With more, a template is refused, which bounds its memory.
const MAX_FIELDS: usize = 512;
const VARIABLE: u16 = 0xffff;
const ENTERPRISE: u16 = 0x8000;

pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], Fault> {
        self.0.split_off(..count).ok_or("a field runs past the end of its set")
    }

    /// A number of up to eight bytes.
    #[inline]
    pub fn number(&mut self, length: usize) -> Result<u64, Fault> {
        self.take(length).map(number)
    }

    pub fn u16(&mut self) -> Result<u16, Fault> {
        self.number(2).map(|number| number as u16)
    }

    /// Whether no more than padding is left.
    pub fn is_done(&self) -> bool {
        self.0.len() < 4 || self.0.iter().all(|&byte| byte == 0)
    }
}

#[inline]
fn number(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        _ => bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
    }
}

/// A number that a record may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Packets,
    Bytes,
    /// When the flow ended: in each unit of IPFIX's, by the exporter's uptime in milliseconds, and
    /// in microseconds before the export.
    Seconds,
    Millis,
    Ntp,
    Uptime,
    Age,
    BootMillis,
    /// The sampling rate, in each of its forms: one in so many; so many taken and so many
    /// skipped; so many out of so many; a probability.
    Interval,
    Taken,
    Skipped,
    Population,
    Probability,
    /// What a rate may be for.
    Sampler,
    Interface,
    Template,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Number(Value),
    Address,
    Frame,
    Packet,
    Unused,
}

/// The role of an element of IANA's, and its rank: of several with one role, the lowest is read.
fn role(element: u16, length: u16) -> (Role, u8) {
    let (value, rank) = match element {
        12 if length == 4 => return (Role::Address, 0),
        28 if length == 16 => return (Role::Address, 0),
        313 => return (Role::Packet, 0),
        315 => return (Role::Frame, 0),
        _ if !(1..=8).contains(&length) => return (Role::Unused, 0),
        2 => (Value::Packets, 0),
        86 | 298 => (Value::Packets, 1),
        24 => (Value::Packets, 2),
        1 => (Value::Bytes, 0),
        85 | 231 | 352 | 312 => (Value::Bytes, 1),
        23 => (Value::Bytes, 2),
        // An end comes before a start, and that before the time of an event.
        151 => (Value::Seconds, 0),
        150 | 322 => (Value::Seconds, 1),
        153 => (Value::Millis, 0),
        152 | 323 => (Value::Millis, 1),
        155 | 157 if length == 8 => (Value::Ntp, 0),
        154 | 156 | 324 | 325 if length == 8 => (Value::Ntp, 1),
        21 => (Value::Uptime, 0),
        22 => (Value::Uptime, 1),
        159 => (Value::Age, 0),
        158 => (Value::Age, 1),
        160 => (Value::BootMillis, 0),
        34 => (Value::Interval, 0),
        50 => (Value::Interval, 1),
        305 | 309 => (Value::Taken, 0),
        306 => (Value::Skipped, 0),
        310 => (Value::Population, 0),
        311 if matches!(length, 4 | 8) => (Value::Probability, 0),
        48 | 302 => (Value::Sampler, 0),
        10 => (Value::Interface, 0),
        145 => (Value::Template, 0),
        _ => return (Role::Unused, 0),
    };
    (Role::Number(value), rank)
}

/// The elements that NetFlow v9's scopes stand for.
fn scope_element(scope: u16) -> u16 {
    match scope {
        2 => 10,
        5 => 145,
        _ => 0,
    }
}

/// A field to read, after so many bytes that are not needed.
struct Step {
    skip: u32,
    /// `None` if each record says.
    length: Option<u16>,
    role: Role,
}

pub(super) struct Template {
    steps: Box<[Step]>,
    /// The bytes after the last step.
    rest: u32,
    /// Fewer bytes than this are padding.
    pub shortest: usize,
    /// Its records describe the exporter, and no flow.
    pub is_options: bool,
}

#[derive(Default)]
pub(super) struct Record {
    pub destination: Option<Prefix>,
    /// It is about one packet, of which it has the start.
    pub is_sample: bool,
    values: [u64; Value::Template as usize + 1],
    present: u32,
}

impl Record {
    #[inline]
    pub fn get(&self, value: Value) -> Option<u64> {
        (self.present >> value as u32 & 1 == 1).then_some(self.values[value as usize])
    }
}

impl Template {
    /// Reads what follows a template's id. `None` is IPFIX's withdrawal.
    pub fn parse(
        bytes: &mut Cursor<'_>,
        is_ipfix: bool,
        is_options: bool,
    ) -> Result<Option<Self>, Fault> {
        let (count, v9_scopes) = match usize::from(bytes.u16()?) {
            0 if is_ipfix => return Ok(None),
            count if !is_options => (count, 0),
            count if is_ipfix => bytes.u16().map(|_| (count, 0))?,
            scope_bytes => ((scope_bytes + usize::from(bytes.u16()?)) / 4, scope_bytes / 4),
        };
        if count > MAX_FIELDS {
            return Err("a template has more than 512 fields");
        }
        let mut fields = Vec::with_capacity(count);
        for index in 0..count {
            let (element, length) = (bytes.u16()?, bytes.u16()?);
            if is_ipfix && element & ENTERPRISE != 0 {
                bytes.take(4)?;
            }
            let (role, rank) =
                role(if index < v9_scopes { scope_element(element) } else { element }, length);
            fields.push((role, rank, length));
        }
        Self::compile(&fields, is_options).map(Some)
    }

    fn compile(fields: &[(Role, u8, u16)], is_options: bool) -> Result<Self, Fault> {
        let (mut steps, mut skip, mut shortest) = (Vec::new(), 0, 0);
        for (index, &(mut role, rank, length)) in fields.iter().enumerate() {
            let mut rivals = fields.iter().enumerate().filter(|(_, field)| field.0 == role);
            if matches!(role, Role::Number(_))
                && rivals.any(|(at, field)| (field.1, at) < (rank, index))
            {
                role = Role::Unused;
            }
            let length = (length != VARIABLE).then_some(length);
            shortest += usize::from(length.unwrap_or(1));
            match length {
                Some(length) if role == Role::Unused => skip += u32::from(length),
                _ => steps.push(Step { skip: std::mem::take(&mut skip), length, role }),
            }
        }
        if shortest == 0 {
            return Err("a template describes empty records");
        }
        Ok(Self { steps: steps.into(), rest: skip, shortest, is_options })
    }

    #[inline]
    pub fn read(&self, bytes: &mut Cursor<'_>) -> Result<Record, Fault> {
        let mut record = Record::default();
        for &Step { skip, length, role } in &self.steps {
            bytes.take(skip as usize)?;
            let length = match length {
                Some(length) => length,
                None => match bytes.number(1)? {
                    255 => bytes.u16()?,
                    short => short as u16,
                },
            };
            let field = bytes.take(length.into())?;
            let destination = match role {
                Role::Unused => continue,
                Role::Number(value) => {
                    record.values[value as usize] = match value {
                        Value::Probability if length == 4 => {
                            f64::from(f32::from_bits(number(field) as u32)).to_bits()
                        }
                        _ => number(field),
                    };
                    record.present |= 1 << value as u32;
                    continue;
                }
                Role::Address => address(field),
                Role::Frame => frame::in_ethernet(field).and_then(frame::destination),
                Role::Packet => frame::destination(field),
            };
            record.is_sample |= role != Role::Address;
            // The first counts, which is a tunnel's outer one. A template for both families has one of zeroes.
            record.destination =
                record.destination.filter(|first| first.bits() != 0).or(destination);
        }
        bytes.take(self.rest as usize)?;
        Ok(record)
    }
}

#[inline]
pub(super) fn address(bytes: &[u8]) -> Option<Prefix> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok().map(Prefix::host)
}
