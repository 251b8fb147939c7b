//! Writes the plain format.

use std::io::{self, Write};

use crate::net::{NextHops, Prefix, Table};

/// Prints a table in the plain format.
pub(crate) fn write_plain(out: &mut impl Write, table: &Table, hops: &NextHops) -> io::Result<()> {
    let mut line = Vec::new();
    table.iter().try_for_each(|(prefix, hop)| {
        line.clear();
        write_route(&mut line, prefix, hops.name(hop));
        out.write_all(&line)
    })
}

/// Appends a line of the plain format. A next hop that would not read back is quoted.
pub(crate) fn write_route(line: &mut Vec<u8>, prefix: Prefix, hop: &str) {
    prefix.write_to(line);
    if hop.starts_with(['#', ';', ',', '|']) || hop.bytes().any(|byte| matches!(byte, b' ' | b'"'))
    {
        line.extend_from_slice(format!(" \"{}\"", hop.replace('"', "\"\"")).as_bytes());
    } else if !hop.is_empty() {
        line.push(b' ');
        line.extend_from_slice(hop.as_bytes());
    }
    line.push(b'\n');
}
