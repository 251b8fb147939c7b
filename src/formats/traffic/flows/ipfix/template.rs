//! A template, cut down to the steps that read the fields that matter here.

use std::hash::BuildHasher;
use std::net::IpAddr;

use bytes::Buf;
use rustc_hash::FxBuildHasher;

use super::elements::{Element, ElementSet, Field, FieldRole, scope_element};
use super::record::DataRecord;
use crate::formats::io::SliceBuf;
use crate::formats::traffic::flows::fault::BadDatagram;
use crate::formats::traffic::frame;

/// This bounds a template's memory.
const MAX_FIELDS: usize = 512;
const VARIABLE: u16 = 0xffff;
const HAS_ENTERPRISE: u16 = 0x8000;

/// A field to read, after `skip` unused bytes.
struct ReadStep {
    skip: u32,
    /// [`VARIABLE`] if each record gives the length.
    length: u16,
    role: FieldRole,
    /// An earlier field has the same element.
    is_repeat: bool,
}

pub(super) struct Template {
    steps: Box<[ReadStep]>,
    /// The bytes after the last step.
    rest: u32,
    values: ElementSet,
    /// The length of the shortest record. Fewer bytes at a set's end are padding.
    shortest: usize,
    /// The records describe the exporter, and not flows.
    pub is_options: bool,
}

impl Template {
    /// Reads what follows a template's id. `None` is IPFIX's withdrawal.
    pub fn parse(
        bytes: &mut &[u8],
        is_ipfix: bool,
        is_options: bool,
    ) -> Result<Option<Self>, BadDatagram> {
        let (count, v9_scopes) = match usize::from(bytes.try_get_u16()?) {
            0 if is_ipfix => return Ok(None),
            count if !is_options => (count, 0),
            count if is_ipfix => bytes.try_get_u16().map(|_| (count, 0))?,
            scope_bytes => ((scope_bytes + usize::from(bytes.try_get_u16()?)) / 4, scope_bytes / 4),
        };
        if count > MAX_FIELDS {
            return Err(BadDatagram("a template has more than 512 fields"));
        }
        let mut fields = Vec::with_capacity(count);
        for index in 0..count {
            let (mut element, length, mut enterprise) =
                (bytes.try_get_u16()?, bytes.try_get_u16()?, 0);
            if is_ipfix && element & HAS_ENTERPRISE != 0 {
                (element, enterprise) = (element & !HAS_ENTERPRISE, bytes.try_get_u32()?);
            } else if index < v9_scopes {
                element = scope_element(element);
            }
            fields.push(Field { enterprise, element, length });
        }
        Self::compile(&fields, is_options).map(Some)
    }

    fn compile(fields: &[Field], is_options: bool) -> Result<Self, BadDatagram> {
        let (mut steps, mut values) = (Vec::new(), ElementSet::default());
        let (mut skip, mut shortest) = (0, 0);
        for (role, &Field { length, .. }) in roles(fields).into_iter().zip(fields) {
            shortest += if length == VARIABLE { 1 } else { usize::from(length) };
            if role == FieldRole::Unused && length != VARIABLE {
                skip += u32::from(length);
                continue;
            }
            let mut is_repeat = false;
            if let FieldRole::Number(value) = role {
                is_repeat = values.has(value);
                values.insert(value);
            }
            steps.push(ReadStep { skip: std::mem::take(&mut skip), length, role, is_repeat });
        }
        if shortest == 0 {
            return Err(BadDatagram("a template describes empty records"));
        }
        Ok(Self { steps: steps.into(), rest: skip, values, shortest, is_options })
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        2 * size_of::<Self>() + size_of_val(&*self.steps)
    }

    /// The records before a fault are still visited.
    #[inline]
    pub fn read_set(
        &self,
        mut bytes: &[u8],
        mut visit: impl FnMut(&DataRecord),
    ) -> Result<(), BadDatagram> {
        let mut record = DataRecord::new(self.values);
        while bytes.len() >= self.shortest {
            self.read(&mut bytes, &mut record)?;
            visit(&record);
        }
        Ok(())
    }

    #[inline]
    fn read(&self, bytes: &mut &[u8], record: &mut DataRecord) -> Result<(), BadDatagram> {
        (record.destination, record.destination_prefix, record.source) = (None, None, None);
        (record.next_hops, record.flow_key) = ([None; 2], 0);
        record.repeats.clear();
        for &ReadStep { skip, length, role, is_repeat } in &self.steps {
            bytes.try_skip(skip as usize)?;
            let length = if length == VARIABLE { variable_length(bytes)? } else { length };
            let field = bytes.try_get_slice(length.into())?;
            match role {
                FieldRole::Number(value) if is_repeat => {
                    record.repeats.push((value, number(field)))
                }
                FieldRole::Number(Element::Probability) if length == 4 => {
                    let probability = f64::from(f32::from_bits(number(field) as u32));
                    record.numbers[Element::Probability as usize] = probability.to_bits();
                }
                FieldRole::Number(value) => record.numbers[value as usize] = number(field),
                FieldRole::Destination => keep_first(&mut record.destination, address(field)),
                FieldRole::DestinationPrefix => {
                    keep_first(&mut record.destination_prefix, address(field))
                }
                FieldRole::Source => keep_first(&mut record.source, address(field)),
                FieldRole::Frame | FieldRole::Packet => {
                    let packet = if role == FieldRole::Frame {
                        frame::in_ethernet(field)
                    } else {
                        Some(field)
                    };
                    keep_first(&mut record.destination, packet.and_then(frame::destination));
                    record.is_sample = true;
                }
                FieldRole::NextHop { is_bgp, is_flow_key } => {
                    keep_first(&mut record.next_hops[usize::from(is_bgp)], address(field));
                    if is_flow_key {
                        add_to_key(&mut record.flow_key, field);
                    }
                }
                FieldRole::FlowKey => add_to_key(&mut record.flow_key, field),
                FieldRole::Unused => {}
            }
        }
        Ok(bytes.try_skip(self.rest as usize)?)
    }
}

/// A field is unused if another outranks it, or if the template's records do not need it.
fn roles(fields: &[Field]) -> Vec<FieldRole> {
    let ranked: Vec<_> = fields.iter().map(|field| field.role(fields)).collect();
    let (mut values, mut best) = (ElementSet::default(), [(u8::MAX, 0); Element::COUNT]);
    for (index, &(role, rank)) in ranked.iter().enumerate() {
        if let FieldRole::Number(value) = role {
            values.insert(value);
            best[value as usize] = best[value as usize].min((rank, index));
        }
    }
    let (has_totals, is_biflow) =
        (values.has_any(ElementSet::TOTALS), values.has_any(ElementSet::REVERSE));
    let in_use = |(index, (role, _))| match role {
        FieldRole::Number(value) if !value.repeats() && best[value as usize].1 != index => {
            FieldRole::Unused
        }
        FieldRole::FlowKey if !has_totals => FieldRole::Unused,
        FieldRole::Source if !has_totals && !is_biflow => FieldRole::Unused,
        role => role,
    };
    ranked.into_iter().enumerate().map(in_use).collect()
}

#[inline]
fn add_to_key(flow_key: &mut u64, field: &[u8]) {
    *flow_key = FxBuildHasher.hash_one((*flow_key, field));
}

/// RFC 7011, section 7.
fn variable_length(bytes: &mut &[u8]) -> Result<u16, BadDatagram> {
    match bytes.try_get_u8()? {
        255 => Ok(bytes.try_get_u16()?),
        short => Ok(short.into()),
    }
}

#[inline]
fn number(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        _ => bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
    }
}

#[inline]
fn address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

/// The first address counts, which in a tunnel is the outer one. A template for both families fills the other family's
/// address with zeroes.
#[inline]
fn keep_first(kept: &mut Option<IpAddr>, address: Option<IpAddr>) {
    if kept.is_none() {
        *kept = address.filter(|address| !address.is_unspecified());
    }
}
