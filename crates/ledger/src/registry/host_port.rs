//! Where a validator is dialled. The contract stores it, so what parses is a rule of the chain.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

const LONGEST_BYTES: usize = 128;

/// An IP address or a DNS name, and a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HostPort {
    /// IPv4, or IPv6 in brackets.
    Ip(SocketAddr),
    /// In lower case.
    Name(String, u16),
}

/// The text is not `host:port`, or is over 128 bytes.
#[derive(Debug, thiserror::Error)]
#[error("give an IP address or a DNS name, and a port, like 192.0.2.1:30303 or node.example:30303")]
pub struct InvalidHostPort;

impl HostPort {
    /// 0 parses, but can't be dialled.
    pub fn port(&self) -> u16 {
        match self {
            Self::Ip(address) => address.port(),
            Self::Name(_, port) => *port,
        }
    }

    /// `None` for a name, which is never resolved here.
    pub fn ip(&self) -> Option<SocketAddr> {
        if let Self::Ip(address) = self { Some(*address) } else { None }
    }

    /// False for port 0, and for a wildcard address such as `0.0.0.0`.
    pub fn can_be_dialled(&self) -> bool {
        self.port() != 0 && self.ip().is_none_or(|address| !address.ip().is_unspecified())
    }
}

impl<T: Into<SocketAddr>> From<T> for HostPort {
    fn from(address: T) -> Self {
        Self::Ip(address.into())
    }
}

impl FromStr for HostPort {
    type Err = InvalidHostPort;

    fn from_str(text: &str) -> Result<Self, InvalidHostPort> {
        if text.len() > LONGEST_BYTES {
            return Err(InvalidHostPort);
        }
        if let Ok(address) = text.parse() {
            return Ok(Self::Ip(address));
        }
        let (name, port) = text.split_once(':').ok_or(InvalidHostPort)?;
        let is_label = |label: &str| {
            (1..64).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        // A resolver would read `10.1` or `0x7f000001` as an IP address.
        let is_word = |label: &str| label.starts_with(|first: char| first.is_ascii_alphabetic());
        let is_name = name.split('.').all(is_label) && name.rsplit('.').next().is_some_and(is_word);
        let port = port.parse().ok().filter(|_| is_name && !port.starts_with('+'));
        Ok(Self::Name(name.to_ascii_lowercase(), port.ok_or(InvalidHostPort)?))
    }
}

impl fmt::Display for HostPort {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(formatter),
            Self::Name(name, port) => write!(formatter, "{name}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_ip_addresses_read_back_and_nothing_else_parses() {
        for text in ["192.0.2.1:1", "[::1]:2", "Node-1.Bank.example:30303", "site_a:4"] {
            assert_eq!(text.parse::<HostPort>().unwrap().to_string(), text.to_lowercase());
        }
        let long = format!("{}:1", ["label"; 22].join("."));
        for text in [
            "host",
            ":1",
            "a..b:1",
            "a b:1",
            "10.1:1",
            "192.0.2.256:1",
            "0x7f000001:1",
            "a:65536",
            "a:+1",
            "é:1",
            &long,
        ] {
            assert!(text.parse::<HostPort>().is_err(), "{text}");
        }
    }
}
