//! Tells whether a line is the rest of the one before it, which a terminal has cut or a router has wrapped.

use super::builder::Dialect;
use crate::formats::io::Place;

/// The widths at which terminals cut lines, even inside a word.
const TERMINAL_WIDTHS: [usize; 2] = [80, 132];
/// Nothing more is joined to a line of this length. It has room for an AS path of 255 hops.
const MAX_JOINED: usize = 4000;
/// What a path does not end in.
const OPEN_ENDS: [&str; 4] = [",", " via", " connected", " is"];

/// The width of the white space that some bytes start with. A tab counts as more than one space.
fn blank_width(bytes: impl Iterator<Item = u8>) -> usize {
    bytes.map_while(|byte| b" \t".iter().position(|&blank| blank == byte)).map(|at| at + 1).sum()
}

/// How a line ended on the screen.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    is_at_margin: bool,
    spaces: usize,
}

impl Edge {
    pub fn of(raw: &str) -> Self {
        let is_at_margin = TERMINAL_WIDTHS.contains(&raw.len());
        Self { is_at_margin, spaces: blank_width(raw.bytes().rev()) }
    }
}

/// A line that may have been wrapped.
pub(super) struct Held {
    pub place: Place,
    pub text: String,
    pub edge: Edge,
}

impl Held {
    /// If this line may go on in `next`, the number of spaces between the two.
    pub fn spaces_before(&self, next: &str, dialect: &dyn Dialect) -> Option<usize> {
        let (Edge { is_at_margin, spaces }, indent) = (self.edge, blank_width(next.bytes()));
        let goes_on = match dialect.is_whole(&self.text) {
            Some(is_whole) => !is_whole,
            None => {
                // What follows a cut is not indented, but for the one space that it may have been at.
                let is_cut = is_at_margin && (spaces > 0 || indent <= 1);
                (is_cut || OPEN_ENDS.iter().any(|end| self.text.ends_with(end)))
                    && dialect.begins(&self.text)
            }
        };
        let at_least = usize::from(!is_at_margin);
        (goes_on && self.text.len() < MAX_JOINED).then_some(at_least.max(spaces + indent))
    }
}
