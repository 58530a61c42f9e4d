//! Parsers for single values. A flag and a file's field use the same one.

use std::fmt::Display;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use alloy_primitives::{Address, B256, U256};
use bcube_ledger::HostPort;
use jiff::Timestamp;
use jiff::fmt::temporal::Pieces;

use super::quoted;

const TOO_LARGE: &str = "too large; the most is 2^256 - 1";

/// Decimal digits, or hex after `0x`.
pub fn whole_number(text: &str) -> Result<U256, String> {
    let text = text.trim();
    let (digits, radix) = strip_hex_prefix(text).map_or((text, 10), |digits| (digits, 16));
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(format!("{} is not a whole number from 0 up; write it like 1000 or 0x3e8", quoted(text)));
    }
    U256::from_str_radix(digits, radix.into()).map_err(|_| TOO_LARGE.into())
}

/// A number in JSON's or TOML's own syntax, such as `1e+21`, if it is exactly whole.
pub fn bare_number(text: &str) -> Result<U256, String> {
    let text = text.trim_start_matches('+');
    if text.starts_with("0x") || text.starts_with("0o") || text.starts_with("0b") {
        return text.parse().map_err(|_| TOO_LARGE.into());
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let Ok(exponent) = exponent.parse::<i16>() else { return whole_number(text) };
    let digits = format!("{whole}{fraction}");
    let zeros = "0".repeat(usize::from(exponent.unsigned_abs()));
    let (digits, decimals) = match exponent {
        0.. => (digits + &zeros, fraction.len()),
        _ => (zeros.clone() + &digits, fraction.len() + zeros.len()),
    };
    match digits.strip_suffix(&"0".repeat(decimals)) {
        Some(digits) if !text.starts_with('-') => whole_number(digits),
        _ => whole_number(text),
    }
}

/// `number` as a `T`, if it is in `range`.
pub fn within<T>(number: U256, range: RangeInclusive<T>) -> Result<T, String>
where
    T: TryFrom<U256> + PartialOrd + Display,
{
    T::try_from(number).ok().filter(|number| range.contains(number)).ok_or_else(|| {
        if range.start() == range.end() {
            format!("{number} is out of range; only {} will do", range.start())
        } else {
            format!("{number} is out of range; give {} to {}", range.start(), range.end())
        }
    })
}

/// A parser of whole numbers in `range`, for a flag.
pub fn number_in<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: TryFrom<U256> + PartialOrd + Display + Clone,
{
    move |text| within(whole_number(text)?, range.clone())
}

/// The value of the option that `text` names, in any letter case.
pub fn choice<T: Clone>(text: &str, options: &[(&str, T)]) -> Result<T, String> {
    match options.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())) {
        Some((_, value)) => Ok(value.clone()),
        None => {
            let names: Vec<&str> = options.iter().map(|(name, _)| *name).collect();
            Err(format!("{} is not supported; use {}", quoted(text), names.join(" or ")))
        }
    }
}

/// `true` or `false`, in any letter case.
pub fn boolean(text: &str) -> Result<bool, String> {
    choice(text, &[("true", true), ("false", false)])
}

/// Hex in any letter case, with or without `0x`. Errors don't repeat the text, which may be a secret.
pub fn hex_bytes(text: &str) -> Result<Vec<u8>, String> {
    hex::decode(hex_digits(text)?).map_err(|_| "it has an odd count of hex digits; a byte takes two".into())
}

/// As [`hex_bytes`], for an exact length.
pub fn hex_array<const BYTES: usize>(text: &str) -> Result<[u8; BYTES], String> {
    let digits = hex_digits(text)?;
    let mut bytes = [0; BYTES];
    hex::decode_to_slice(digits, &mut bytes)
        .map_err(|_| format!("it has {} hex digits; expected {}", digits.len(), 2 * BYTES))?;
    Ok(bytes)
}

/// 32 bytes in hex.
pub fn hash(text: &str) -> Result<B256, String> {
    hex_array(text.trim()).map(B256::from)
}

/// An account's address. Its letter case is not checked.
pub fn address(text: &str) -> Result<Address, String> {
    hex_array(text).map(Address::from).map_err(|problem| format!("not an account's address: {problem}"))
}

/// A storage slot or value. It is hex even without `0x`, as in geth, and short hex is padded on the left.
pub fn storage_word(text: &str) -> Result<B256, String> {
    hex_array(&format!("{:0>64}", hex_digits(text)?)).map(B256::from)
}

/// An IP address or `localhost`, with a port other than 0.
pub fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let numeric = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1);
    match numeric.parse::<SocketAddr>() {
        Ok(address) if address.port() != 0 => Ok(address),
        _ => Err(format!("{} is not an IP address with a port; write it like 127.0.0.1:8545", quoted(text))),
    }
}

/// An address that others dial.
pub fn host_port(text: &str) -> Result<HostPort, String> {
    let address = socket_address(text).map(HostPort::Ip).or_else(|_| text.parse());
    match address.map_err(|error| format!("{} will not do; {error}", quoted(text)))? {
        address if address.can_be_dialled() => Ok(address),
        address => {
            Err(format!("nobody can dial {address}; give the host and port at which the node is reached"))
        }
    }
}

/// An RFC 3339 time, as the span since 1970. Without its zone it would mean another moment to each operator.
pub fn unix_time(text: &str) -> Result<Duration, String> {
    let read = || {
        // `jiff` allows offsets up to 26 hours, and RFC 3339 only those under a day.
        Pieces::parse(text).ok()?.to_numeric_offset().filter(|offset| offset.seconds().abs() < 24 * 3600)?;
        Duration::try_from(text.parse::<Timestamp>().ok()?.as_duration()).ok()
    };
    read().filter(|time| time.subsec_nanos() % 1_000_000 == 0).ok_or_else(|| {
        let example = "2030-01-31T12:00:00Z";
        format!("{} is not a time with its zone, in whole ms; write it like {example}", quoted(text))
    })
}

fn strip_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn hex_digits(text: &str) -> Result<&str, String> {
    let text = text.trim();
    let digits = strip_hex_prefix(text).unwrap_or(text);
    if digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        Ok(digits)
    } else {
        Err("expected only the hex digits 0-9 and a-f, with or without 0x".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bare_numbers_are_exact_or_refused() {
        for (text, expected) in [
            ("12345678901234567890123", 12_345_678_901_234_567_890_123_u128),
            ("1e+21", 10_u128.pow(21)),
            ("1.5E3", 1500),
            ("1500e-2", 15),
            ("7.00", 7),
            ("0.0", 0),
        ] {
            assert_eq!(bare_number(text), Ok(U256::from(expected)), "{text}");
        }
        for text in ["1.5", "15e-1", "1e-3", "-1", "-1e3", "1e78", "1e99999", "inf", "nan"] {
            assert!(bare_number(text).is_err(), "{text}");
        }
    }

    #[test]
    fn quoted_numbers_with_separators_or_no_digits_are_refused() {
        for text in ["", "0x", "1,000", "1.000", "1 000", "_", "ff", "-1"] {
            assert!(whole_number(text).unwrap_err().contains("like 1000 or 0x3e8"), "{text}");
        }
    }

    #[test]
    fn a_time_is_read_in_any_zone_but_needs_one() {
        for time in ["09T01:46:40.5Z", "09 01:46:40.500z", "09T07:16:40.5+05:30", "08T20:46:40.5-0500"] {
            let expected = Duration::from_millis(1_000_000_000_500);
            assert_eq!(unix_time(&format!("2001-09-{time}")), Ok(expected), "{time}");
        }
        for time in
            ["09T01:46:40", "09T01:46:40.5", "09", "31T01:46:40Z", "09T01:46:40+25:00", "é9T01:46:40Z"]
        {
            assert!(unix_time(&format!("2001-09-{time}")).is_err(), "{time}");
        }
        for time in ["1969-12-31T23:59:59Z", "1970-01-01T00:00:00+01:00", "2030-01-31T12:00:00.0001Z"] {
            assert!(unix_time(time).is_err(), "{time}");
        }
        assert_eq!(unix_time("2016-12-31t23:59:60-00:00"), unix_time("2016-12-31T23:59:59Z"));
    }
}
