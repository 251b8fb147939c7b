//! What routers print. Each listing has a line for a prefix and then its paths, in a dialect of its
//! own. This part undoes what the terminal added: prompts, log messages and wrapped lines.

mod bgp;
mod bird;
mod builder;
mod cisco;
mod frr;
mod junos;
mod nxos;
mod unselected;
mod via;
mod wrapped;

use self::builder::{Dialect, RouteBuilder, first_word};
use self::wrapped::{Edge, Held};
use super::format::Format;
use super::record::{Context, LineReader};
use super::vrfs::DEFAULT;
use crate::formats::io::{Problem, Result};

/// The format of a listing with these first lines. FRR goes before Cisco, whose lines its own resemble.
pub(super) fn format_of(lines: &[String]) -> Option<Format> {
    let lines: Vec<_> = lines.iter().map(|line| text(line)).collect();
    let all = [
        (Format::Bird, bird::recognises as fn(&str) -> bool),
        (Format::Nxos, nxos::recognises),
        (Format::Junos, junos::recognises),
        (Format::Frr, frr::recognises),
        (Format::Ios, cisco::recognises),
        (Format::ShowIpBgp, bgp::recognises),
    ];
    let found = all.into_iter().find(|(_, recognises)| lines.iter().any(|line| recognises(line)));
    found.map(|(format, _)| format)
}

/// The text of a line. Only `# ` starts a comment, since Junos marks routes with `#`.
fn spaced_text(line: &str) -> String {
    let mut text = line.trim().replace('\t', "  ");
    let end =
        if text.starts_with("# ") && command(&text).is_none() { Some(0) } else { text.find(" # ") };
    text.truncate(text[..end.unwrap_or(text.len())].trim_end().len());
    text
}

/// The same, with one space for each run of them.
fn text(line: &str) -> String {
    let mut text = spaced_text(line);
    let mut last = ' ';
    text.retain(|char| std::mem::replace(&mut last, char) != ' ' || char != ' ');
    text
}

/// The words after `show`, if the line is a command, with or without its prompt.
fn command(line: &str) -> Option<&str> {
    let starts =
        [0].into_iter().chain(line.match_indices(['#', '>', '$', '\'', '"']).map(|(at, _)| at + 1));
    starts.map(|at| first_word(line[at..].trim_start())).find_map(|(word, rest)| match word {
        "run" | "do" | "birdc" => command(rest).or(Some("")),
        _ => ["show", "sho", "sh"].contains(&word).then_some(rest),
    })
}

/// Such as `%OSPF-5-ADJCHG:`.
fn is_log_message(line: &str) -> bool {
    line.split('%').skip(1).any(|rest| {
        first_word(rest)
            .0
            .strip_suffix(':')
            .is_some_and(|tag| tag.split('-').any(|part| matches!(part.as_bytes(), [b'0'..=b'7'])))
    })
}

pub(super) struct Listing {
    dialect: Box<dyn Dialect>,
    builder: RouteBuilder,
    held: Option<Held>,
}

impl Listing {
    /// `None` if the format is no listing.
    pub fn new(format: Format) -> Option<Self> {
        let dialect: Box<dyn Dialect> = match format {
            Format::Ios | Format::Iosxr | Format::Eos => Box::new(cisco::Cisco::default()),
            Format::Nxos => Box::new(nxos::Nxos),
            Format::Junos => Box::new(junos::Junos::default()),
            Format::Frr => Box::new(frr::Frr::default()),
            Format::Bird => Box::new(bird::Bird::default()),
            Format::ShowIpBgp => Box::new(bgp::BgpTable::default()),
            _ => return None,
        };
        Some(Self { dialect, builder: RouteBuilder::default(), held: None })
    }

    fn release(&mut self, context: &mut Context<'_>) -> Result<()> {
        let Some(Held { place, text, .. }) = self.held.take() else { return Ok(()) };
        let here = std::mem::replace(&mut context.place, place);
        let result = self.dialect.read(&text, &mut self.builder, context);
        let has_failed = result.is_err();
        context.tolerate(result)?;
        if has_failed {
            self.builder.discard(via::begins(text.trim_start_matches(['*', '>', ' '])), context)?;
        }
        context.place = here;
        Ok(())
    }
}

impl LineReader for Listing {
    /// A listing's spaces tell where it was wrapped, and it has its own rule for comments.
    fn content<'a>(&self, line: &'a str) -> Option<&'a str> {
        Some(line)
    }

    fn line(&mut self, raw: &str, context: &mut Context<'_>) -> Result<()> {
        let has_columns = self.dialect.has_columns();
        let line = if has_columns { spaced_text(raw) } else { text(raw) };
        if line.is_empty() || is_log_message(&line) {
            return Ok(());
        }
        let (command, edge) = (command(&line), Edge::of(raw));
        let is_prompt = command.is_some() || (line.ends_with(['#', '>']) && !line.contains(' '));
        if let Some(held) = &mut self.held
            && !is_prompt
            && let Some(spaces) = held.spaces_before(raw, &*self.dialect)
            && !self.dialect.begins(&line)
        {
            held.text.extend(std::iter::repeat_n(' ', spaces.min(1 + usize::from(has_columns))));
            held.text.push_str(&line);
            held.edge = edge;
            return Ok(());
        }
        self.release(context)?;
        if let Some(words) = command {
            // Some listings do not name their VRF, and none names the default one.
            let vrf = words
                .split_ascii_whitespace()
                .skip_while(|word| *word != "vrf")
                .nth(1)
                .map(|name| name.trim_end_matches(['\'', '"']));
            return self.builder.enter(
                vrf.filter(|name| !["all", "*"].contains(name)).unwrap_or(DEFAULT),
                false,
                context,
            );
        }
        self.held = Some(Held { place: context.place, text: line, edge });
        Ok(())
    }

    /// If the file `is_cut`, its last route may lack paths, and is left out.
    fn end(&mut self, is_cut: bool, context: &mut Context<'_>) -> Result<()> {
        let unfinished = self.held.take_if(|held| self.dialect.is_whole(&held.text) == Some(false));
        self.release(context)?;
        if let Some(held) = &unfinished {
            context.place = held.place;
        }
        let is_half_done = unfinished.is_some() || self.builder.is_half_done();
        let ending = if is_half_done { Err(Problem::CutShort) } else { Ok(()) };
        if ending.is_err() && !context.options.allow_truncated {
            return ending;
        }
        self.builder.discard(is_cut || unfinished.is_some(), context)?;
        self.builder.finish(context).and(ending)
    }
}
