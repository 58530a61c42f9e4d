//! How each setting is spelt, in a genesis file, a flag and an approval alike, and which values it may have.
//!
//! The system contract refuses with the texts of [`check`], which other contracts can read. So changing a range or
//! one of those texts takes a new revision.

use std::ops::RangeInclusive;

use bcube_ledger::{LATEST_REVISION, Setting, Settings};
use serde_json::{Map, Value};

use crate::genesis::ranges;
use crate::input::quantity::{Bandwidth, Millis, Rate, Size};
use crate::input::{nearest, quoted, scalar};

const FEE_RULES: [(&str, u64); 2] =
    [("constant", Settings::CONSTANT_FEE), ("eip1559", Settings::EIP1559_FEE)];
const PERMISSIONS: [(&str, u64); 3] = [
    ("none", Settings::NO_PERMISSIONS),
    ("deploy", Settings::DEPLOY_PERMISSIONS),
    ("send", Settings::SEND_PERMISSIONS),
];
const STAKES: [(&str, u64); 2] = [("balance", Settings::BALANCE_STAKE), ("bonded", Settings::BONDED_STAKE)];
const EMPTY_BLOCKS: [(&str, u64); 2] = [("always", Settings::ALWAYS), ("never", Settings::NEVER)];

enum Unit {
    Count,
    Flag,
    Time,
    Bytes,
    BitsPerSecond,
    /// Hundredths of a percent.
    Rate,
    Word(&'static [(&'static str, u64)]),
    WordOrTime(&'static [(&'static str, u64)]),
}

fn describe(setting: Setting) -> (Unit, RangeInclusive<u64>) {
    fn numbers<T: Copy>(range: RangeInclusive<T>, number: impl Fn(T) -> u64) -> RangeInclusive<u64> {
        number(*range.start())..=number(*range.end())
    }
    match setting {
        Setting::Round => (Unit::Time, numbers(ranges::ROUND, |it| it.0)),
        Setting::SlotInterval => (Unit::Time, numbers(ranges::SLOT_INTERVAL, |it| it.0)),
        Setting::BlockSize => (Unit::Bytes, numbers(ranges::BLOCK_SIZE, |it| it.0)),
        Setting::Fragments => (Unit::Count, ranges::FRAGMENTS),
        Setting::Bandwidth => (Unit::BitsPerSecond, numbers(ranges::BANDWIDTH, |it| it.0)),
        Setting::EpochSlots => (Unit::Count, 1..=u32::MAX.into()),
        Setting::RequireOnline => (Unit::Count, 0..=u32::MAX.into()),
        Setting::ConnectBound => (Unit::Count, numbers(ranges::CONNECT_BOUND_ROUNDS, u64::from)),
        Setting::GasLimit => (Unit::Count, ranges::GAS_LIMIT),
        Setting::BaseFeeRule => (Unit::Word(&FEE_RULES), 0..=Settings::EIP1559_FEE),
        Setting::MinGasChargePercent => (Unit::Count, 0..=100),
        Setting::MaxCodeSize => (Unit::Bytes, numbers(ranges::MAX_CODE_SIZE, |it| it.0)),
        Setting::EmptyBlocks => (Unit::WordOrTime(&EMPTY_BLOCKS), 0..=u64::MAX),
        Setting::Permissions => (Unit::Word(&PERMISSIONS), 0..=Settings::SEND_PERMISSIONS),
        Setting::AbsencePeriod => (Unit::Time, numbers(ranges::ABSENCE_PERIOD, |it| it.0)),
        Setting::EjectOnEvidence => (Unit::Flag, 0..=1),
        Setting::Stake => (Unit::Word(&STAKES), 0..=Settings::BONDED_STAKE),
        Setting::RewardRate => (Unit::Rate, 0..=10_000),
        Setting::SlashPercent | Setting::ChurnPercent => (Unit::Count, 1..=100),
        Setting::SkippedTurns => (Unit::Count, 2..=1_000_000),
        Setting::Revision => (Unit::Count, 1..=u64::MAX),
        _ => (Unit::Count, 0..=u64::MAX),
    }
}

pub(crate) fn is_count(setting: Setting) -> bool {
    matches!(describe(setting).0, Unit::Count)
}

/// Whether the setting has any effect on a chain that has these.
pub fn applies(setting: Setting, settings: &Settings, is_open: bool) -> bool {
    match setting {
        Setting::Stake => is_open,
        Setting::RewardRate | Setting::SlashPercent | Setting::ChurnPercent | Setting::SkippedTurns => {
            settings[Setting::Stake] == Settings::BONDED_STAKE
        }
        _ => true,
    }
}

/// The setting that a user means, in any letter case and with `-` for `_`. The error names the nearest.
pub fn named(text: &str) -> Result<Setting, String> {
    let name = text.trim().to_lowercase().replace('-', "_");
    // The flag is `--slot`.
    Setting::named(if name == "slot" { "slot_interval" } else { &name }).ok_or_else(|| {
        let names = Vec::from_iter(Setting::ALL.iter().map(|setting| setting.name()));
        format!("{} is no setting that can change; {}", quoted(text), nearest(&name, &names))
    })
}

/// Reads a value that is within its range, and that this release can run with.
pub fn parse(setting: Setting, text: &str) -> Result<u64, String> {
    let value = match describe(setting).0 {
        Unit::Count => scalar::number_in(0..=u64::MAX)(text)?,
        Unit::Flag => scalar::boolean(text)?.into(),
        Unit::Time => text.parse::<Millis>()?.0,
        Unit::Bytes => text.parse::<Size>()?.0,
        Unit::BitsPerSecond => text.parse::<Bandwidth>()?.0,
        Unit::Rate => text.parse::<Rate>()?.0,
        Unit::Word(words) => scalar::choice(text, words)?,
        Unit::WordOrTime(words) => scalar::choice(text, words).or_else(|refusal| {
            text.parse().map(|Millis(ms)| ms).map_err(|_| format!("{refusal}, or a duration such as 60s"))
        })?,
    };
    if setting == Setting::Revision && value > LATEST_REVISION {
        return Err(format!(
            "this release knows the revisions up to {LATEST_REVISION}, and not {value}; give {LATEST_REVISION}, or install a newer one"
        ));
    }
    check(setting, value).map(|()| value)
}

/// Whether the value is within the setting's range, whatever the other settings are.
pub fn check(setting: Setting, value: u64) -> Result<(), String> {
    let range = describe(setting).1;
    let [given, least, most] = [value, *range.start(), *range.end()].map(|value| spell(setting, value));
    range
        .contains(&value)
        .then_some(())
        .ok_or_else(|| format!("{given} is out of range; give {least} to {most}"))
}

/// What [`parse`] reads back.
pub fn spell(setting: Setting, value: u64) -> String {
    let word = |words: &[(&str, u64)]| {
        words.iter().find(|(_, meant)| *meant == value).map(|(word, _)| (*word).into())
    };
    match describe(setting).0 {
        Unit::Flag if value <= 1 => (value == 1).to_string(),
        Unit::Count | Unit::Flag => value.to_string(),
        Unit::Time => Millis(value).to_string(),
        Unit::Bytes => Size(value).to_string(),
        Unit::BitsPerSecond => Bandwidth(value).to_string(),
        Unit::Rate => Rate(value).to_string(),
        Unit::Word(words) => word(words).unwrap_or_else(|| value.to_string()),
        Unit::WordOrTime(words) => word(words).unwrap_or_else(|| Millis(value).to_string()),
    }
}

/// These values, named and spelt as in a genesis file.
pub fn to_json(values: impl IntoIterator<Item = (Setting, u64)>) -> Map<String, Value> {
    let entry = |(setting, value): (Setting, u64)| {
        let spelt = match describe(setting).0 {
            Unit::Count => value.into(),
            Unit::Flag => (value == 1).into(),
            _ => spell(setting, value).into(),
        };
        (setting.name().into(), spelt)
    };
    values.into_iter().map(entry).collect()
}

/// As [`to_json`], for every setting.
pub fn all_to_json(settings: &Settings) -> Map<String, Value> {
    to_json(Setting::ALL.iter().map(|&setting| (setting, settings[setting])))
}

/// The reverse of [`all_to_json`], for what a node reports. That may have a newer revision, and its settings.
pub fn all_from_json(values: &Map<String, Value>) -> Result<Settings, String> {
    let mut settings = Settings::default();
    for &setting in Setting::ALL {
        let value = values.get(setting.name()).ok_or_else(|| format!("{} is missing", setting.name()))?;
        settings[setting] = value
            .as_u64()
            .or(value.as_bool().map(u64::from))
            .map_or_else(|| parse(setting, value.as_str().unwrap_or_default()), Ok)?;
    }
    Ok(settings)
}

/// Whether going from one to the other begins an era, so that the chain pauses until its old slots have ended.
pub fn begins_era(old: &Settings, new: &Settings) -> bool {
    use Setting::*;
    old.differences(new).any(|it| {
        matches!(it, Round | SlotInterval | BlockSize | Fragments | EpochSlots | RequireOnline | ConnectBound)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_every_range_are_read_as_they_are_spelt() {
        for &setting in Setting::ALL.iter().filter(|setting| **setting != Setting::Revision) {
            let range = describe(setting).1;
            for value in [*range.start(), *range.end()] {
                assert_eq!(parse(setting, &spell(setting, value)), Ok(value), "{setting:?}");
            }
        }
    }

    #[test]
    fn a_refusal_names_what_would_do() {
        let refusal = |name, value| named(name).and_then(|setting| parse(setting, value)).unwrap_err();
        assert!(refusal("gaslimit", "1").contains("did you mean `gas_limit`?"));
        assert!(refusal("Revision", "3").contains("give 2, or install a newer one"));
        assert!(refusal("empty-blocks", "sometimes").contains("or a duration"));
        assert_eq!(refusal("round", "5ms"), "5ms is out of range; give 10ms to 3600s");
        assert!(refusal("slot", "12").contains("write 12s"));
    }
}
