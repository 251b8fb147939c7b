//! x
pub mod fib;
pub mod formats;
pub mod net;
#[cfg(test)]
mod testing;
