//! FRR and Quagga. `>` marks the selected route, and `*` the paths that are in the FIB.
//!
//! ```text
//! S>* 10.2.0.0/16 [1/0] via 192.0.2.1, eth0, weight 1, 00:00:02
//!   *                   via 198.51.100.1, eth1, weight 1, 00:00:02
//! ```

use super::builder::{Dialect, RouteBuilder, first_word, skip_unless_route, unreadable};
use super::via;
use crate::formats::io::Result;
use crate::formats::routes::record::{Context, is_address_like};

#[derive(Default)]
pub(super) struct Frr {
    is_selected: bool,
    is_installed: bool,
    has_failed: bool,
}

/// The marks, the destination if there is one, and the path.
fn parts(line: &str) -> Option<(&str, Option<&str>, &str)> {
    let mut rest = line;
    for _ in 0..3 {
        let (marks, (word, after)) = (&line[..line.len() - rest.len()], first_word(rest));
        if via::begins(rest) {
            return Some((marks, None, rest));
        } else if is_address_like(word) && !marks.is_empty() {
            return Some((marks, Some(word), after));
        }
        rest = Some(after).filter(|_| word.len() <= 3 || word.contains(']'))?;
    }
    None
}

pub(super) fn recognises(line: &str) -> bool {
    line.contains("> - selected route")
        || parts(line).is_some_and(|(marks, _, path)| {
            via::begins(path) && (marks.contains('>') || path.contains(", weight "))
        })
}

impl Dialect for Frr {
    fn begins(&self, line: &str) -> bool {
        parts(line).is_some() || line.contains("VRF ")
    }

    fn read(
        &mut self,
        line: &str,
        builder: &mut RouteBuilder,
        context: &mut Context<'_>,
    ) -> Result<()> {
        let Some((marks, destination, path)) = parts(line) else {
            return match line
                .strip_suffix(':')
                .and_then(|line| line.split_once("VRF "))
                .map(|(_, name)| first_word(name))
            {
                Some((name, "" | "table 254")) => builder.enter(name, false, context),
                Some((_, table)) => builder.enter(first_word(table).1, true, context),
                None => skip_unless_route(line),
            };
        };
        if let Some(destination) = destination {
            (self.is_selected, self.is_installed) = (marks.contains('>'), marks.contains('*'));
            // These marks are for a route that is queued, rejected, or not taken by the hardware.
            self.has_failed =
                marks.rsplit_once('>').is_some_and(|(_, after)| after.contains(['q', 'r', 'o']));
            builder.open(destination, context)?;
        }
        if !via::begins(path) {
            return if path.is_empty() { Ok(()) } else { Err(unreadable(line)) };
        }
        self.is_installed |= marks.contains('*');
        let is_spare = ["(recursive)", " inactive", "(dup"].iter().any(|word| path.contains(word))
            || marks.trim() == "b";
        let is_used = self.is_selected && !is_spare && (marks.contains('*') || !self.is_installed);
        let is_in_fib = marks.contains('*') && !self.has_failed;
        let is_used = is_used && (is_in_fib || !context.options.only_installed);
        builder.path(is_used.then(|| via::parse(path, context)).transpose()?)
    }
}
