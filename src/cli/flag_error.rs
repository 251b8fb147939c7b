//! An error that knows its flag, so that it can be given the flag's line in the configuration.

/// It may be an error, or the context of one. It prints as `--l1 600000: …`.
#[derive(Debug, thiserror::Error)]
#[error("{flag}{}{rest}", if rest.is_empty() { "" } else { " " })]
pub(super) struct FlagError {
    pub flag: &'static str,
    rest: String,
}

impl FlagError {
    pub fn new(flag: &'static str, rest: impl ToString) -> Self {
        Self { flag, rest: rest.to_string() }
    }
}

/// As `ensure!`, with the flag before the rest of the message.
macro_rules! ensure_flag {
    ($holds:expr, $flag:expr, $($rest:tt)+) => {
        anyhow::ensure!($holds, $crate::cli::flag_error::FlagError::new($flag, format!($($rest)+)))
    };
}
pub(super) use ensure_flag;
