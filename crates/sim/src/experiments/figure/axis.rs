//! An axis that fits its data: linear, or in powers of ten.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use super::grouped;

#[derive(Clone)]
pub(crate) struct Axis {
    pub(super) title: &'static str,
    scale: Scale,
    /// Rising. The axis runs from the first to the last.
    ticks: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Scale {
    FromZero,
    Fitted,
    Logarithmic,
}

impl Axis {
    pub(crate) fn from_zero(title: &'static str) -> Axis {
        Axis { title, scale: Scale::FromZero, ticks: Vec::new() }
    }

    /// Covers only the data.
    pub(crate) fn fitted(title: &'static str) -> Axis {
        Axis { scale: Scale::Fitted, ..Axis::from_zero(title) }
    }

    pub(crate) fn logarithmic(title: &'static str) -> Axis {
        Axis { scale: Scale::Logarithmic, ..Axis::from_zero(title) }
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        self.position(value).is_finite()
    }

    pub(super) fn around(&self, values: impl Iterator<Item = f64>) -> Axis {
        let positions: Vec<f64> = values.map(|value| self.position(value)).collect();
        let least = positions.iter().copied().reduce(f64::min).filter(|_| self.scale != Scale::FromZero);
        let least = least.unwrap_or(0.0);
        let most = positions.into_iter().reduce(f64::max).filter(|&most| most > least).unwrap_or(least + 1.0);
        let mut ticks: Vec<f64> = if self.scale == Scale::Logarithmic {
            let digits: &[f64] = if most - least > 3.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let powers = least.floor() as i32..=most.ceil() as i32;
            powers.flat_map(|power| digits.iter().map(move |digit| digit * 10f64.powi(power))).collect()
        } else {
            let step = round_step(most - least);
            ((least / step).floor() as i32..=(most / step).ceil() as i32)
                .map(|index| f64::from(index) * step)
                .collect()
        };
        // One tick stays at or beyond each end, whatever the rounding errors.
        ticks.truncate(ticks.partition_point(|&tick| self.position(tick) < most - 1e-9) + 1);
        ticks.drain(..ticks.partition_point(|&tick| self.position(tick) <= least + 1e-9).saturating_sub(1));
        Axis { ticks, ..self.clone() }
    }

    fn position(&self, value: f64) -> f64 {
        if self.scale == Scale::Logarithmic { value.log10() } else { value }
    }
}

/// 1, 2 or 5 times a power of ten, so that eight steps at most cover `span`.
fn round_step(span: f64) -> f64 {
    let power = 10f64.powf((span / 8.0).log10().floor());
    [1.0, 2.0, 5.0]
        .map(|digit| digit * power)
        .into_iter()
        .find(|step| span / step <= 8.0)
        .unwrap_or(10.0 * power)
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first_pixel, last_pixel): (i32, i32)) -> i32 {
        let [start, end] = [self.range().start, self.range().end].map(|edge| self.position(edge));
        let share = (self.position(*value) - start) / (end - start);
        first_pixel + (share * f64::from(last_pixel - first_pixel)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.ticks.clone()
    }

    fn range(&self) -> Range<f64> {
        self.ticks.first().copied().unwrap_or(0.0)..self.ticks.last().copied().unwrap_or(1.0)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format(value: &f64) -> String {
        grouped(*value, 6).trim_end_matches('0').trim_end_matches('.').into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> String {
        axis.around(values.iter().copied()).ticks.iter().map(Axis::format).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_axis_covers_its_data_with_round_numbers() {
        assert_eq!(labels(Axis::from_zero(""), &[163.0, 238.0]), "0 50 100 150 200 250");
        assert_eq!(labels(Axis::fitted(""), &[0.4, 0.7]), "0.4 0.45 0.5 0.55 0.6 0.65 0.7");
        assert_eq!(labels(Axis::logarithmic(""), &[0.45, 163.0]), "0.2 0.5 1 2 5 10 20 50 100 200");
        assert_eq!(labels(Axis::logarithmic(""), &[0.07, 163.0]), "0.01 0.1 1 10 100 1,000");
        assert_eq!(labels(Axis::from_zero(""), &[]), "0 0.2 0.4 0.6 0.8 1");
    }
}
