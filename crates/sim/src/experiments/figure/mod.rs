//! Tables and plots, in which every number says where it comes from.

mod axis;
mod plot;
mod table;

use std::fmt;

pub(super) use axis::Axis;
pub(super) use plot::{Mark, Plot, Series};
pub(super) use table::{Cell, Column, Table};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Simulated,
    Computed,
    Paper,
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Source::Simulated => "simulated",
            Source::Computed => "computed",
            Source::Paper => "paper",
        })
    }
}

/// `1234567.8` with one decimal is `1,234,567.8`.
pub(super) fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{value:.decimals$}");
    let mut comma = text.find('.').unwrap_or(text.len());
    while comma > 3 + usize::from(value < 0.0) {
        comma -= 3;
        text.insert(comma, ',');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        let texts = [(1_234_567.84, 1), (999.0, 0), (999.9, 0), (-123.0, 0), (0.4496, 2)]
            .map(|(value, decimals)| grouped(value, decimals));
        assert_eq!(texts, ["1,234,567.8", "999", "1,000", "-123", "0.45"]);
    }
}
