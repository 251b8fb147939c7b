//! JSON: `ip -j route`, FRR's `show ip route json`, and lists of ranges such as the clouds publish.
//!
//! A full table can be a gigabyte, so the outer objects and arrays are streamed, and only each
//! element of an array is held. An element takes up to a hundred times its size in memory, so only
//! so much may be read without finding a route.

mod frr;
mod iproute;
mod list;

use std::cell::Cell;
use std::fmt;
use std::io::{self, BufReader, Read};
use std::rc::Rc;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::linux::IpRouteTables;
use super::record::{Context, is_address_like, unknown};
use super::vrfs::Vrfs;
use crate::formats::io::{Bytes, Place, Problem, Result, Text};

const MAX_MIB_WITHOUT_ROUTE: usize = 4;
const MAX_ROUTE_VALUES: usize = 4_000_000;

/// Where the JSON starts, if it does within a few lines, such as a prompt, of the start of `head`.
pub(super) fn start(head: &str) -> Option<usize> {
    let is_preamble = |text: &str| {
        !text.starts_with(['{', '['])
            && (text.is_empty()
                || text.starts_with('#')
                || text.ends_with("json")
                || text.contains("ip -"))
    };
    let preamble = head.split_inclusive('\n').take(20).take_while(|line| is_preamble(line.trim()));
    let start = preamble.map(str::len).sum();
    let inside = head[start..].trim_start().strip_prefix(['{', '['])?;
    inside.trim_start().starts_with(['{', '"', ']', '}']).then_some(start)
}

/// Refuses to go on when too much has been read since the last route.
struct RouteWatch {
    bytes: Bytes,
    since_route: Rc<Cell<usize>>,
}

impl Read for RouteWatch {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_route.get() > MAX_MIB_WITHOUT_ROUTE << 20 {
            return Err(io::Error::other(format!(
                "it has more than {MAX_MIB_WITHOUT_ROUTE} MiB of JSON in one element or between two routes, which is the limit"
            )));
        }
        let count = self.bytes.read(buffer)?;
        self.since_route.update(|bytes| bytes + count);
        Ok(count)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum JsonKind {
    IpRoute,
    Frr,
    List,
}

#[derive(Default)]
struct JsonRoutes {
    kind: Option<JsonKind>,
    records: u64,
    records_with_routes: usize,
    bytes_since_route: Rc<Cell<usize>>,
    linux: IpRouteTables,
    vrfs: Vrfs,
    /// The file has keys that a list of ranges would not have.
    has_next_hops: bool,
    /// Why the reading stopped. serde's own error has room only for a text.
    problem: Option<Problem>,
}

pub(super) fn read(mut text: Text, context: &mut Context<'_>) -> Result<()> {
    text.utf8.read_exact(&mut vec![0; start(&text.head).unwrap_or(0)])?;
    let mut routes = JsonRoutes::default();
    let watched = RouteWatch { bytes: text.utf8, since_route: routes.bytes_since_route.clone() };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(watched));
    let ending = loop {
        // Several documents may follow each other, such as one for each family.
        let document = JsonMember { routes: &mut routes, context, key: "" };
        match document.deserialize(&mut json).map(|()| json.end()) {
            Ok(Ok(())) => break Ok(()),
            Ok(Err(error)) if error.is_syntax() => {}
            Ok(Err(error)) | Err(error) => break Err(error),
        }
    };
    routes.problem.map_or(Ok(()), Err)?;
    context.place = Place::Whole;
    let ending = ending.map_err(|error| match error {
        _ if error.is_eof() => Problem::CutShort,
        _ if error.is_io() => io::Error::from(error).into(),
        _ => Problem::Other(format!("it is not valid JSON: {error}")),
    });
    if ending.is_err()
        && !(matches!(ending, Err(Problem::CutShort)) && context.options.allow_truncated)
    {
        return ending;
    }
    match routes.kind {
        Some(JsonKind::IpRoute) => routes.linux.finish(context)?,
        Some(JsonKind::Frr) => routes.vrfs.finish(context)?,
        Some(JsonKind::List) if !routes.has_next_hops => {}
        None if routes.records == 0 && !routes.has_next_hops => {}
        _ => {
            return Err(unknown(
                "it is JSON, but not that of `ip -j route`, FRR or a list of ranges",
            ));
        }
    }
    ending
}

impl JsonRoutes {
    /// Takes an element of the array, or a plain value, that `key` names.
    fn take(
        &mut self,
        key: &str,
        value: &Value,
        is_element: bool,
        context: &mut Context<'_>,
    ) -> Result<()> {
        self.records += 1;
        context.place = Place::Record { number: self.records, offset: None };
        let (kind, result) = if is_address_like(key) && frr::recognises(value) {
            (JsonKind::Frr, frr::read(key, value, &mut self.vrfs, context))
        } else if key.is_empty() && iproute::recognises(value) {
            (JsonKind::IpRoute, iproute::read(value, &mut self.linux, context))
        } else {
            let mut found = list::ListedRanges::default();
            found.search(key, value, is_element);
            self.has_next_hops |= found.has_next_hops;
            if found.prefixes.is_empty() {
                return Ok(());
            }
            (JsonKind::List, found.deliver(context))
        };
        if *self.kind.get_or_insert(kind) != kind {
            return Err(unknown("it mixes several kinds of JSON"));
        }
        self.bytes_since_route.set(0);
        self.records_with_routes += 1;
        if self.records_with_routes > MAX_ROUTE_VALUES {
            return Err(Problem::Other(format!(
                "more than {MAX_ROUTE_VALUES} routes, which is the limit for JSON"
            )));
        }
        context.tolerate(result)
    }
}

/// The value of `key`, or a whole document.
struct JsonMember<'m, 'c> {
    routes: &'m mut JsonRoutes,
    context: &'m mut Context<'c>,
    key: &'m str,
}

impl JsonMember<'_, '_> {
    fn take<E: de::Error>(&mut self, value: &Value, is_element: bool) -> Result<(), E> {
        self.routes
            .take(self.key, value, is_element, self.context)
            .map_err(|problem| E::custom(self.routes.problem.insert(problem)))
    }
}

impl<'de> DeserializeSeed<'de> for JsonMember<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for JsonMember<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        self.routes.has_next_hops |= is_address_like(self.key);
        while let Some(key) = map.next_key::<String>()? {
            map.next_value_seed(JsonMember {
                routes: self.routes,
                context: self.context,
                key: &key,
            })?;
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<(), A::Error> {
        while let Some(element) = elements.next_element()? {
            self.take(&element, true)?;
        }
        Ok(())
    }

    fn visit_str<E: de::Error>(mut self, text: &str) -> Result<(), E> {
        self.take(&text.into(), false)
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}
