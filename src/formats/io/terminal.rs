//! Takes out what a terminal session adds to a command's output: colours, and a pager's marks.

use std::borrow::Cow;

const ESCAPE: u8 = 0x1b;
const BACKSPACE: u8 = 8;

pub(in crate::formats) fn without_marks(line: &[u8]) -> Cow<'_, [u8]> {
    let mut line = match memchr::memchr3(ESCAPE, BACKSPACE, 0, line) {
        Some(_) => Cow::Owned(as_shown(line)),
        None => Cow::Borrowed(line),
    };
    while let Some(mark) = pager_mark(&line) {
        line.to_mut().drain(mark);
    }
    line
}

fn as_shown(line: &[u8]) -> Vec<u8> {
    let (mut shown, mut bytes) = (Vec::new(), line.iter().copied());
    while let Some(byte) = bytes.next() {
        match byte {
            ESCAPE if bytes.next() == Some(b'[') => _ = bytes.find(u8::is_ascii_alphabetic),
            BACKSPACE => _ = shown.pop(),
            ESCAPE | 0 => {}
            _ => shown.push(byte),
        }
    }
    shown
}

/// Such as `--More--`, `---(more 45%)---` and `<--- More --->`.
fn pager_mark(line: &[u8]) -> Option<std::ops::Range<usize>> {
    let start = memchr::memchr_iter(b'-', line).find(|&at| line[at..].starts_with(b"--"))?;
    let after = |from: usize, marks: &[u8]| {
        from + line[from..].iter().take_while(|byte| marks.contains(byte)).count()
    };
    let word = after(start, b"-( ");
    line.get(word..word + 4).filter(|word| word.eq_ignore_ascii_case(b"more"))?;
    let dashes = word + 4 + line[word + 4..].iter().take(8).position(|&byte| byte == b'-')?;
    Some(start - usize::from(line[..start].ends_with(b"<"))..after(dashes, b"->"))
}
