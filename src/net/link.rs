//! Switch ports, the interfaces behind them, and Ethernet addresses.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::Prefix;

/// The Linux interface behind a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Interface {
    pub name: String,
    pub mac: Mac,
    pub subnets: Vec<Prefix>,
    pub mtu: u16,
    pub is_up: bool,
}

/// A port of the switch: 0 to 510.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "i64")]
pub(crate) struct Port(u16);

impl Port {
    pub const FIRST: Self = Self(0);
    const CPU: Self = Self(255);

    /// Refuses the port that the P4 program keeps for the controller.
    pub fn front_panel(self) -> Result<Self, String> {
        if self == Self::CPU { Err(format!("port {self} is the CPU port")) } else { Ok(self) }
    }

    pub fn number(self) -> u16 {
        self.0
    }
}

impl TryFrom<i64> for Port {
    type Error = String;

    fn try_from(number: i64) -> Result<Self, String> {
        // v1model's ports have nine bits, and 511 means "drop".
        match number {
            0..=510 => Ok(Self(number as u16)),
            _ => Err(format!("{number} is not a port: ports are 0 to 510")),
        }
    }
}

impl FromStr for Port {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<i64>().map_err(|_| format!("{text:?} is not a port number"))?.try_into()
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Mac(pub [u8; 6]);

impl Mac {
    /// Multicast or broadcast.
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl TryFrom<String> for Mac {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let byte = |part: &str| {
            let digits = part.len() == 2 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
            u8::from_str_radix(part, 16).ok().filter(|_| digits)
        };
        let bytes: Option<Vec<u8>> = text.split([':', '-']).map(byte).collect();
        bytes
            .and_then(|bytes| bytes.try_into().ok())
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not a MAC address such as 02:00:00:00:01:02"))
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}
