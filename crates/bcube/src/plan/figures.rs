//! Numbers, rounded for a reader.

const DECIMAL_PREFIXES: [(&str, f64); 6] =
    [("P", 1e15), ("T", 1e12), ("G", 1e9), ("M", 1e6), ("K", 1e3), ("", 1.0)];

pub(crate) fn duration(ms: u64) -> String {
    let (unit, unit_ms) = match ms {
        ..1000 => ("ms", 1.0),
        1000..120_000 => ("s", 1e3),
        120_000..7_200_000 => ("min", 6e4),
        7_200_000..172_800_000 => ("h", 3.6e6),
        _ => ("days", 8.64e7),
    };
    format!("{} {unit}", three_digits(ms as f64 / unit_ms))
}

/// `164 Kbps`, `43.8 GB`.
pub(crate) fn amount(value: f64, unit: &str) -> String {
    let (prefix, multiple) =
        DECIMAL_PREFIXES.into_iter().find(|(_, multiple)| value >= 0.9995 * multiple).unwrap_or(("", 1.0));
    format!("{} {prefix}{unit}", three_digits(value / multiple))
}

/// A rough chance: it claims no more than one or two digits.
pub(crate) fn odds(chance: f64) -> String {
    match chance {
        0.99.. => "near certain".into(),
        0.01.. => format!("{:.0}%", 100.0 * chance),
        1e-6.. => {
            let place = 10_f64.powf((1.0 / chance).log10().floor());
            format!("1 in {}", grouped(((1.0 / chance / place).round() * place) as u64))
        }
        1e-18.. => format!("1 in 10^{:.0}", -chance.log10()),
        _ => "negligible".into(),
    }
}

/// `10,000`
pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

pub(super) fn three_digits(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 9.0);
    let scale = 10_f64.powf(decimals);
    ((value * scale).round() / scale).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits_and_chances_fewer() {
        assert_eq!([19, 7000, 97_328, 21_120_000].map(duration), ["19 ms", "7 s", "97.3 s", "5.87 h"]);
        let amounts = [0.0, 0.0123, 164_392.0, 999_999.0].map(|bps| amount(bps, "bps"));
        assert_eq!(amounts, ["0 bps", "0.0123 bps", "164 Kbps", "1 Mbps"]);
        let chances = [1.0, 0.256, 0.00042, 2e-9, 0.0].map(odds);
        assert_eq!(chances, ["near certain", "26%", "1 in 2,000", "1 in 10^9", "negligible"]);
    }
}
