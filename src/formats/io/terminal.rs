//! Takes out what a terminal or a web page adds to a line: colours, a pager's marks and odd spaces.

use std::borrow::Cow;
use std::ops::Range;

const ESCAPE: char = '\x1b';
const BACKSPACE: char = '\x08';
/// Padding, DOS's end of file, a space of no width, and the byte-order mark of a file joined to another.
const INVISIBLE: [char; 4] = ['\0', '\x1a', '\u{200b}', '\u{feff}'];
const NO_BREAK_SPACES: [char; 2] = ['\u{a0}', '\u{202f}'];

pub(super) fn as_shown(line: &str) -> Cow<'_, str> {
    // A fold has no branch, and so is faster than `all`.
    let is_plain = line.bytes().fold(true, |all, byte| all & matches!(byte, b'\t' | b' '..=b'~'));
    let mut shown = if is_plain { Cow::Borrowed(line) } else { Cow::Owned(visible(line)) };
    while let Some(mark) = pager_mark(shown.as_bytes()) {
        shown.to_mut().drain(mark);
    }
    shown
}

fn visible(line: &str) -> String {
    let (mut shown, mut chars) = (String::new(), line.chars());
    while let Some(char) = chars.next() {
        match char {
            ESCAPE if chars.next() == Some('[') => _ = chars.find(char::is_ascii_alphabetic),
            BACKSPACE => _ = shown.pop(),
            _ if char == ESCAPE || INVISIBLE.contains(&char) => {}
            _ if NO_BREAK_SPACES.contains(&char) => shown.push(' '),
            _ => shown.push(char),
        }
    }
    shown
}

/// Such as `--More--`, `---(more 45%)---` and `<--- More --->`.
fn pager_mark(line: &[u8]) -> Option<Range<usize>> {
    let start = memchr::memchr_iter(b'-', line).find(|&at| line[at..].starts_with(b"--"))?;
    let after = |from: usize, marks: &[u8]| {
        from + line[from..].iter().take_while(|byte| marks.contains(byte)).count()
    };
    let word = after(start, b"-( ");
    line.get(word..word + 4).filter(|word| word.eq_ignore_ascii_case(b"more"))?;
    let dashes = word + 4 + line[word + 4..].iter().take(8).position(|&byte| byte == b'-')?;
    Some(start - usize::from(line[..start].ends_with(b"<"))..after(dashes, b"->"))
}
