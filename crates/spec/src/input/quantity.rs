//! Durations, sizes, bandwidths and amounts of ether, with units. Each is exact, and prints in a form that reads back.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use alloy_primitives::U256;

use super::{quoted, scalar};

/// Largest first, so that the first one that divides a value prints it shortest.
const PREFIXES: [(&str, u64); 9] = [
    ("Ti", 1 << 40),
    ("T", 1_000_000_000_000),
    ("Gi", 1 << 30),
    ("G", 1_000_000_000),
    ("Mi", 1 << 20),
    ("M", 1_000_000),
    ("Ki", 1 << 10),
    ("K", 1_000),
    ("", 1),
];

const TIME_UNITS: [(&[&str], u64); 5] = [
    (&["ms", "msec", "millis", "millisecond", "milliseconds"], 1),
    (&["s", "sec", "secs", "second", "seconds"], 1000),
    (&["m", "min", "mins", "minute", "minutes"], 60_000),
    (&["h", "hr", "hrs", "hour", "hours"], 3_600_000),
    (&["d", "day", "days"], 86_400_000),
];

/// With their powers of ten.
const ETHER_UNITS: [(&str, usize); 4] = [("ether", 18), ("eth", 18), ("gwei", 9), ("wei", 0)];

/// A duration in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Millis(pub u64);

/// A size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

/// A rate in bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bandwidth(pub u64);

/// An amount of ether, in wei.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Wei(pub U256);

/// A share in hundredths of a percent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(pub u64);

/// A parser of quantities in `range`.
pub fn quantity_in<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr<Err = String> + PartialOrd + fmt::Display + Clone,
{
    move |text| match text.parse()? {
        quantity if range.contains(&quantity) => Ok(quantity),
        quantity => Err(format!("{quantity} is out of range; give {} to {}", range.start(), range.end())),
    }
}

impl Millis {
    /// As the standard library's type.
    pub fn duration(self) -> Duration {
        Duration::from_millis(self.0)
    }
}

impl FromStr for Millis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if split_number(text).is_some_and(|(_, unit)| unit.is_empty()) {
            return Err(format!("{text} needs a unit; write {text}s or {text}ms"));
        }
        sum_of_times(&text.to_lowercase()).map(Self).ok_or_else(|| {
            format!("{} is not a duration in whole ms; write it like 250ms or 12s", quoted(text))
        })
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        split_number(text)
            .and_then(|(number, unit)| {
                let unit = unit.to_lowercase();
                let prefix = ["bytes", "byte", "b", ""].iter().find_map(|name| unit.strip_suffix(name))?;
                scale(number, multiple_of(prefix)?)
            })
            .map(Self)
            .ok_or_else(|| {
                format!("{} is not a size in whole bytes; write it like 500KB or 2MiB", quoted(text))
            })
    }
}

impl FromStr for Bandwidth {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = || format!("{} is not a bandwidth; write it like 20Mbps", quoted(text));
        let (number, unit) = split_number(text).ok_or_else(refuse)?;
        let lower = unit.to_lowercase();
        let bits = if unit.ends_with("Bps") || (lower.ends_with("b/s") && unit == lower) {
            return Err(format!("{} may mean bits or bytes; write it like 20Mbps or 2.5MB/s", quoted(text)));
        } else if unit.ends_with("B/s") {
            8
        } else if unit.ends_with("B/S") {
            return Err(refuse());
        } else {
            1
        };
        ["bps", "bits/s", "bit/s", "bit", "b/s"]
            .iter()
            .find_map(|name| lower.strip_suffix(name))
            .and_then(|prefix| scale(number, multiple_of(prefix)? * bits))
            .map(Self)
            .ok_or_else(refuse)
    }
}

impl FromStr for Wei {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wei = split_number(text).and_then(|(number, unit)| {
            let (_, zeros) = ETHER_UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit))?;
            let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
            let fraction = fraction.trim_end_matches('0');
            scalar::whole_number(&format!(
                "0{whole}{fraction}{}",
                "0".repeat(zeros.checked_sub(fraction.len())?)
            ))
            .ok()
        });
        wei.map(Self).ok_or_else(|| {
            format!(
                "{} is not an amount in whole wei; write it like 1ether, 0.5 ether or 20gwei",
                quoted(text)
            )
        })
    }
}

impl FromStr for Rate {
    type Err = String;

    /// A bare `0.03` may mean 3%, so the sign is needed.
    fn from_str(text: &str) -> Result<Self, String> {
        match split_number(text) {
            Some((number, "%")) => scale(number, 100),
            Some((number, "")) => scale(number, 100).filter(|&rate| rate == 0),
            _ => None,
        }
        .map(Self)
        .ok_or_else(|| {
            format!("{} is not a percentage with up to two decimals; write it like 3% or 2.75%", quoted(text))
        })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = format!("{}.{:02}", self.0 / 100, self.0 % 100);
        write!(formatter, "{}%", percent.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Display for Wei {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ether = alloy_primitives::utils::format_ether(self.0);
        write!(formatter, "{} ether", ether.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Display for Millis {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            millis if millis % 1000 == 0 => write!(formatter, "{}s", millis / 1000),
            millis => write!(formatter, "{millis}ms"),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}B", with_prefix(self.0))
    }
}

impl fmt::Display for Bandwidth {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}bps", with_prefix(self.0))
    }
}

fn split_number(text: &str) -> Option<(&str, &str)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = text.strip_suffix(unit)?;
    number.contains(|c: char| c.is_ascii_digit()).then_some((number, unit.trim()))
}

/// The milliseconds in `1m 30s`. `humantime` would read `1M` as a month, and panics on some overflows.
fn sum_of_times(mut text: &str) -> Option<u64> {
    let mut sum: u64 = 0;
    loop {
        let (number, rest) = split_number(text)?;
        text = rest.trim_start_matches(char::is_alphabetic);
        let unit = rest.strip_suffix(text)?;
        let (_, millis) = TIME_UNITS.iter().find(|(names, _)| names.contains(&unit))?;
        sum = sum.checked_add(scale(number, *millis)?)?;
        if text.is_empty() {
            return Some(sum);
        }
    }
}

fn multiple_of(prefix: &str) -> Option<u64> {
    PREFIXES.iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix)).map(|(_, multiple)| *multiple)
}

/// `number` × `multiple`, if that is a whole number.
fn scale(number: &str, multiple: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = u128::try_from(scalar::whole_number(&format!("{whole}{fraction}")).ok()?).ok()?;
    let scaled = digits.checked_mul(multiple.into())?;
    let divisor = 10_u128.checked_pow(fraction.len().try_into().ok()?)?;
    scaled.is_multiple_of(divisor).then_some(scaled / divisor)?.try_into().ok()
}

fn with_prefix(value: u64) -> String {
    match PREFIXES.iter().find(|(_, multiple)| value >= *multiple && value.is_multiple_of(*multiple)) {
        Some((prefix, multiple)) => format!("{}{prefix}", value / multiple),
        None => value.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ether_is_exact_in_any_unit_and_needs_one() {
        for text in ["1.5ether", " 1.50 ETH ", "1500000000 gwei", "1500000000000000000wei"] {
            assert_eq!(text.parse::<Wei>().unwrap().to_string(), "1.5 ether", "{text}");
        }
        assert_eq!("100 ether".parse::<Wei>().unwrap().to_string(), "100 ether");
        for text in [
            "1",
            "0.5wei",
            "-1ether",
            "1.2.3ether",
            "1,5 ether",
            "ether",
            &format!("{}ether", "9".repeat(70)),
        ] {
            assert!(text.parse::<Wei>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_quantity_with_one_meaning_is_accepted_in_any_spelling() {
        for text in ["1500ms", "1500 MS", " 1.5s ", "1.5 Seconds", "1s 500ms"] {
            assert_eq!(text.parse(), Ok(Millis(1500)), "{text}");
        }
        assert_eq!("1M".parse(), Ok(Millis(60_000)));
        for text in ["2MB", "2 mb", "2000kB", "0.002GB", "2M", "2000000", "2000000 bytes"] {
            assert_eq!(text.parse(), Ok(Size(2_000_000)), "{text}");
        }
        assert_eq!("2 mib".parse(), Ok(Size(2 << 20)));
        for text in ["20Mbps", "20 mbps", "20 MBPS", "20Mbit/s", "20Mb/s", "0.02Gbps", "2.5MB/s"] {
            assert_eq!(text.parse(), Ok(Bandwidth(20_000_000)), "{text}");
        }
    }

    #[test]
    fn a_quantity_without_one_meaning_is_refused_with_an_example() {
        assert_eq!("12".parse::<Millis>().unwrap_err(), "12 needs a unit; write 12s or 12ms");
        for text in ["", "-1s", "1,5s", "10us", "2MB", "1s 5", "18446744073709551615s 1000ms"] {
            assert!(text.parse::<Millis>().unwrap_err().contains("like 250ms"), "{text}");
        }
        for text in ["", "KB", "1.5B", "1,000KB", "1.2.3MB", "2Mbps", "-1KB", "99999999999TB"] {
            assert!(text.parse::<Size>().unwrap_err().contains("like 500KB"), "{text}");
        }
        for text in ["20", "20M", "20MB", "20MBps", "20mb/s", "20MB/S"] {
            assert!(text.parse::<Bandwidth>().unwrap_err().contains("like 20Mbps"), "{text}");
        }
    }

    #[test]
    fn a_quantity_reads_back_from_what_it_prints() {
        for value in [0, 1, 999, 1000, 1024, 500_000, 3 << 20, u64::MAX] {
            assert_eq!(Millis(value).to_string().parse(), Ok(Millis(value)));
            assert_eq!(Size(value).to_string().parse(), Ok(Size(value)));
            assert_eq!(Bandwidth(value).to_string().parse(), Ok(Bandwidth(value)));
        }
        assert_eq!(
            format!("{} {} {}", Millis(500), Size(500_000), Bandwidth(20_000_000)),
            "500ms 500KB 20Mbps"
        );
    }
}
