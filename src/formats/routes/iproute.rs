//! The output of `ip route` and `ip -6 route`, alone or one after the other.

use std::net::IpAddr;

use rustc_hash::FxHashSet;

use super::columns::Columns;
use super::record::{Context, Event, Record, Sink};
use crate::formats::io::error::{Place, Problem, excerpt};
use crate::net::{Family, HopId, Prefix, gateway_name, multipath_name, parse_address};

const REJECTING: [&str; 3] = ["blackhole", "unreachable", "prohibit"];
/// Routes that deliver to the host itself.
const NOT_FORWARDING: [&str; 4] = ["local", "broadcast", "multicast", "anycast"];

#[derive(Default)]
struct Path {
    gateway: Option<IpAddr>,
    device: String,
    weight: u32,
    on_link: bool,
    dead: bool,
}

/// A route that `nexthop` lines may still add to.
#[derive(Default)]
struct Pending {
    place: Place,
    /// `None` for `default`.
    prefix: Option<Prefix>,
    /// Something shows that `default` means `::/0`.
    is_v6: bool,
    rejects: bool,
    ignored: bool,
    metric: u32,
    paths: Vec<Path>,
}

#[derive(Default)]
pub(super) struct IpRoute {
    pending: Option<Pending>,
    connected: FxHashSet<(Prefix, u32)>,
}

impl IpRoute {
    pub fn recognises(line: &str) -> bool {
        let words: Vec<_> = line.split_ascii_whitespace().take(3).collect();
        let is_destination = |word: &str| word == "default" || Columns::recognises(word);
        match words[..] {
            ["default"] => true,
            [kind, destination, ..]
                if REJECTING.contains(&kind)
                    || NOT_FORWARDING.contains(&kind)
                    || kind == "unicast" =>
            {
                is_destination(destination)
            }
            [
                destination,
                "via" | "dev" | "proto" | "nhid" | "metric" | "table" | "from" | "encap",
                _,
            ] => is_destination(destination),
            _ => false,
        }
    }

    pub fn parse(
        &mut self,
        line: &str,
        context: &mut Context<'_>,
        sink: &mut impl Sink,
    ) -> Result<(), Problem> {
        let mut words = line.split_ascii_whitespace().filter(|word| *word != "\\").peekable();
        let mut route = match self.pending.take_if(|_| words.peek() == Some(&"nexthop")) {
            Some(route) => route,
            None => {
                self.flush(context, sink)?;
                // Where this line is skipped as bad, so are its `nexthop` lines.
                self.pending = Some(Pending { ignored: true, ..Pending::default() });
                let kind = words.next_if(|word| {
                    REJECTING.contains(word) || NOT_FORWARDING.contains(word) || *word == "unicast"
                });
                let prefix = match words.next().unwrap_or_default() {
                    "default" => None,
                    text => Some(context.prefix(text.parse())?),
                };
                let is = |kinds: &[&str]| kind.is_some_and(|kind| kinds.contains(&kind));
                let (rejects, ignored) = (is(&REJECTING), is(&NOT_FORWARDING));
                Pending { place: context.place, prefix, rejects, ignored, ..Pending::default() }
            }
        };
        route.read_attributes(words)?;
        self.pending = Some(route);
        Ok(())
    }

    /// Hands over the route that was being read.
    pub fn flush(
        &mut self,
        context: &mut Context<'_>,
        sink: &mut impl Sink,
    ) -> Result<(), Problem> {
        let Some(route) = self.pending.take() else { return Ok(()) };
        let here = std::mem::replace(&mut context.place, route.place);
        let result = self.deliver(route, context, sink);
        context.tolerate(result)?;
        context.place = here;
        Ok(())
    }

    fn deliver(
        &mut self,
        route: Pending,
        context: &mut Context<'_>,
        sink: &mut impl Sink,
    ) -> Result<(), Problem> {
        let prefix =
            route.prefix.unwrap_or(Prefix::root(if route.is_v6 { Family::V6 } else { Family::V4 }));
        let live: Vec<_> = route.paths.iter().filter(|path| !path.dead).collect();
        if route.ignored || (live.is_empty() && !route.paths.is_empty()) {
            context.note("left out a route that is local, dead or in another table", "");
            return Ok(());
        }
        let name = |path: &Path| gateway_name(path.gateway, &path.device, path.on_link);
        let hop = match live[..] {
            _ if route.rejects => HopId::DROP,
            [] => return Err(Problem::bad(format!("{prefix} has no `via`, `dev` or `nexthop`"))),
            // Several links often have one subnet, such as fe80::/64. Linux uses the first.
            [path] if path.gateway.is_none() && !self.connected.insert((prefix, route.metric)) => {
                return Ok(());
            }
            _ => context.hop(&multipath_name(
                live.iter().map(|path| (name(path), path.weight.max(1))).collect(),
            ))?,
        };
        sink.accept(
            Record { path: Some(route.metric), ..Event::Route(prefix, hop).into() },
            context,
        )
    }
}

impl Pending {
    fn path(&mut self) -> &mut Path {
        if self.paths.is_empty() {
            self.paths.push(Path::default());
        }
        let last = self.paths.len() - 1;
        &mut self.paths[last]
    }

    fn read_attributes<'a>(
        &mut self,
        mut words: impl Iterator<Item = &'a str>,
    ) -> Result<(), Problem> {
        while let Some(word) = words.next() {
            let mut value =
                || words.next().ok_or_else(|| Problem::bad(format!("nothing follows `{word}`")));
            let wrong =
                |text: &str| Problem::bad(format!("{} cannot follow `{word}`", excerpt(text)));
            let number = |text: &str| text.parse::<u32>().map_err(|_| wrong(text));
            match word {
                "nexthop" => self.paths.push(Path::default()),
                "via" => {
                    let first = value()?;
                    let other_family = matches!(first, "inet" | "inet6");
                    let text = if other_family { value()? } else { first };
                    let gateway = parse_address(text).ok_or_else(|| wrong(text))?;
                    self.is_v6 |= gateway.is_ipv6() && !other_family;
                    self.path().gateway = Some(gateway);
                }
                "dev" => self.path().device = value()?.into(),
                "weight" => self.path().weight = number(value()?)?,
                "onlink" => self.path().on_link = true,
                "dead" => self.path().dead = true,
                "blackhole" => self.rejects = true,
                "metric" => self.metric = number(value()?)?,
                "table" => self.ignored |= !matches!(value()?, "main" | "254"),
                "src" => self.is_v6 |= value()?.contains(':'),
                "pref" => self.is_v6 = true,
                "proto" | "scope" | "realm" => _ = value()?,
                "from" | "tos" | "encap" => {
                    return Err(Problem::bad(format!(
                        "a route with `{word}` has no plain next hop"
                    )));
                }
                _ => {}
            }
        }
        Ok(())
    }
}
