//! Flows in JSON: a list of objects, or one on each line.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::value::RawValue;

use super::columns::{Cells, Column, is_empty, is_nfdumps};
use super::row::{RecordReader, TakeStored};
use crate::formats::io::sheet::column_name;
use crate::formats::io::{Lines, MAX_LINE, Place, Problem, Reading, Result, excerpt};
use crate::formats::traffic::flows::protocol::Protocol;

/// How many keys have their meaning remembered.
const MAX_KEYS: usize = 1024;

/// Whether a line is empty, a comment, or what nfdump prints in place of records.
fn is_aside(line: &[u8]) -> bool {
    matches!(line, [] | [b'#', ..] | b"No matching flows")
}

/// Whether a line opens a list of records, or a record.
pub(super) fn opens(line: &str) -> bool {
    match line.trim().as_bytes() {
        [b'[', rest @ ..] => matches!(rest.trim_ascii(), [] | [b'{' | b']', ..]),
        [b'{', rest @ ..] => matches!(rest.trim_ascii(), [] | [b'"' | b'}', ..]),
        _ => false,
    }
}

pub(super) fn read(mut lines: Lines, reading: &mut Reading, take: TakeStored<'_>) -> Result<()> {
    let mut splitter = ObjectSplitter::default();
    let rows = RecordReader::new(&reading.options, take);
    let mut records = JsonRecords { rows, keys: FxHashMap::default(), has_destinations: None };
    loop {
        reading.place = Place::Line(lines.number + 1);
        let Some(line) = lines.next()? else { break };
        let text = line.text.trim();
        if !is_aside(text.as_bytes()) {
            splitter.split(text, reading, |object, reading| records.read(object, reading))?;
        }
    }
    if splitter.depth > 0 || splitter.in_list {
        return Err(Problem::CutShort);
    } else if records.has_destinations == Some(false) {
        reading.place = Place::Whole;
        return Err(Problem::Other(
            "no record has a key for its destination, such as `dst4_addr`, `dst_addr` or `ip_dst`"
                .into(),
        ));
    }
    Ok(())
}

/// Cuts the text into its objects, so that a list of any length streams and a bad object can be skipped.
#[derive(Default)]
struct ObjectSplitter {
    object: Vec<u8>,
    depth: usize,
    in_list: bool,
    in_string: bool,
    is_escaped: bool,
    last_line_started_record: bool,
}

impl ObjectSplitter {
    fn split(
        &mut self,
        line: &str,
        reading: &mut Reading,
        mut read: impl FnMut(&[u8], &mut Reading) -> Result<()>,
    ) -> Result<()> {
        // With a record on each line, one that its writer left unfinished must not swallow the rest.
        let starts_record = line.starts_with("{\"");
        if std::mem::replace(&mut self.last_line_started_record, starts_record)
            && starts_record
            && self.depth > 0
        {
            *self =
                Self { in_list: self.in_list, last_line_started_record: true, ..Self::default() };
            reading.tolerate(Err(Problem::bad("the record on the line before is cut short")))?;
        }
        for byte in line.bytes() {
            match byte {
                _ if std::mem::take(&mut self.is_escaped) => {}
                b'\\' if self.in_string => self.is_escaped = true,
                b'"' if self.depth > 0 => self.in_string ^= true,
                _ if self.in_string => {}
                b'{' => self.depth += 1,
                b'}' if self.depth > 0 => self.depth -= 1,
                _ if self.depth > 0 => {}
                b'[' | b']' | b',' | b' ' | b'\t' => {
                    self.in_list = byte == b'[' || (self.in_list && byte != b']');
                    continue;
                }
                _ => {
                    let problem = Problem::bad(format!("{} is outside any record", excerpt(line)));
                    return reading.tolerate(Err(problem));
                }
            }
            self.object.push(byte);
            if self.depth == 0 {
                let result = read(&self.object, reading);
                reading.tolerate(result)?;
                self.object.clear();
            }
        }
        if self.object.len() > MAX_LINE {
            return Err(Problem::Other(
                "the record is longer than 1 MiB, which is the limit".into(),
            ));
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct KeyMeaning {
    /// With the rank of this name for it.
    column: Option<(Column, usize)>,
    is_nfdumps: bool,
}

struct JsonRecords<'r> {
    rows: RecordReader<'r>,
    keys: FxHashMap<String, KeyMeaning>,
    /// Once there has been a record.
    has_destinations: Option<bool>,
}

impl JsonRecords<'_> {
    fn key(&mut self, text: &str) -> KeyMeaning {
        if let Some(&key) = self.keys.get(text) {
            return key;
        }
        let name = column_name(text);
        let key = KeyMeaning { column: Column::named(&name), is_nfdumps: is_nfdumps(&name) };
        if self.keys.len() < MAX_KEYS {
            self.keys.insert(text.into(), key);
        }
        key
    }

    fn read(&mut self, object: &[u8], reading: &mut Reading) -> Result<()> {
        let members: BTreeMap<&str, &RawValue> =
            serde_json::from_slice(object).map_err(|error| {
                Problem::bad(format!("the record that ends here is not JSON: {error}"))
            })?;
        let (mut cells, mut ranks) = (Cells::default(), [usize::MAX; Column::COUNT]);
        let (mut protocol, mut has_destination) = (Protocol::Json, false);
        for (name, value) in members {
            let (key, text) = (self.key(name), value.get().trim_matches('"'));
            if key.is_nfdumps {
                protocol = Protocol::Nfdump;
            }
            let Some((column, rank)) = key.column else { continue };
            has_destination |= column.is_destination();
            if !is_empty(text) && rank < ranks[column as usize] {
                (cells.0[column as usize], ranks[column as usize]) = (text, rank);
            }
        }
        // pmacct marks the start and the end of each batch.
        if matches!(cells.get(Column::Event), Some("purge_init" | "purge_close")) {
            return Ok(());
        }
        *self.has_destinations.get_or_insert_default() |=
            has_destination || protocol == Protocol::Nfdump;
        self.rows.read(&cells, protocol, reading)
    }
}
