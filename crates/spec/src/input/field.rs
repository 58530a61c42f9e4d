//! A place in a document. It knows its own path, so every error names the file and the field.

use std::fmt::Display;
use std::ops::RangeInclusive;

use alloy_primitives::U256;

use super::value::Value;
use super::{BadInput, quoted, scalar};

/// The likeness, from 0 to 1, at which one key is taken for a misspelling of another.
const ALIKE: f64 = 0.8;

/// A value in a [`Document`](super::Document), with the path that leads to it.
#[derive(Clone)]
pub struct Field<'a> {
    file: &'a str,
    path: String,
    value: &'a Value,
}

impl<'a> Field<'a> {
    pub(super) fn new(file: &'a str, value: &'a Value) -> Self {
        Self { file, path: String::new(), value }
    }

    /// An error that names the file and this field.
    pub fn refuse(&self, problem: impl Display) -> BadInput {
        match self.path.as_str() {
            "" => BadInput::new(self.file, problem),
            path => BadInput::new(format!("{}: {path}", self.file), problem),
        }
    }

    fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// Reads a value that may be `null`.
    pub fn nullable<T>(
        &self,
        read: impl FnOnce(&Self) -> Result<T, BadInput>,
    ) -> Result<Option<T>, BadInput> {
        (!self.is_null()).then(|| read(self)).transpose()
    }

    /// Whether this is a number that was written without quotes.
    pub fn is_bare_number(&self) -> bool {
        matches!(self.value, Value::Number(_))
    }

    /// Reads a single value with the parser that its flag would use. Quotes and outer spaces don't matter.
    pub fn parse<T, E: Display>(&self, parser: impl FnOnce(&str) -> Result<T, E>) -> Result<T, BadInput> {
        match self.value {
            Value::Number(text) | Value::Text(text) => {
                parser(text.trim()).map_err(|problem| self.refuse(problem))
            }
            _ => Err(self.mismatch("a single value")),
        }
    }

    /// Reads a whole number, with or without quotes.
    pub fn u256(&self) -> Result<U256, BadInput> {
        self.parse(if self.is_bare_number() { scalar::bare_number } else { scalar::whole_number })
    }

    /// Reads a whole number in `range`.
    pub fn number<T>(&self, range: RangeInclusive<T>) -> Result<T, BadInput>
    where
        T: TryFrom<U256> + PartialOrd + Display,
    {
        scalar::within(self.u256()?, range).map_err(|problem| self.refuse(problem))
    }

    /// Reads each item of a list.
    pub fn list<T>(
        &self,
        mut read: impl FnMut(&Field<'a>) -> Result<T, BadInput>,
    ) -> Result<Vec<T>, BadInput> {
        let Value::List(items) = self.value else { return Err(self.mismatch("a list")) };
        let item = |(index, value)| Self { file: self.file, path: format!("{}[{index}]", self.path), value };
        items.iter().enumerate().map(|entry| read(&item(entry))).collect()
    }

    /// The entries of a table whose keys are data, such as addresses. Repeated keys all appear.
    pub fn entries(&self) -> Result<impl Iterator<Item = (&'a str, Field<'a>)>, BadInput> {
        let Value::Table(entries) = self.value else { return Err(self.mismatch("keys with values")) };
        Ok(entries.iter().map(|(key, value)| (key.trim(), self.child(key.trim(), value))))
    }

    /// A table in a format of ours, where an unknown key is a mistake.
    pub fn table(&self, keys: &[&str]) -> Result<Table<'a>, BadInput> {
        match self.entries()?.find(|(key, _)| !keys.contains(key)) {
            Some((key, field)) => Err(field.refuse(format!("unknown key; {}", nearest(key, keys)))),
            None => self.foreign_table(),
        }
    }

    /// The top of a file in a format of ours. The version is checked first, as a newer one may have new keys.
    pub fn versioned_table(&self, version: u32, keys: &[&str]) -> Result<Table<'a>, BadInput> {
        let given = self.foreign_table()?.optional("version")?;
        if let Some(given) = &given
            && let number = given.u256()?
            && number != U256::from(version)
        {
            let problem = format!("{number} is unknown to this bcube, which reads version {version}");
            return Err(given.refuse(problem));
        }
        let table = self.table(&[&["version"], keys].concat())?;
        given.map(|_| table).ok_or_else(|| self.missing("version", &format!("set it to {version}")))
    }

    /// A table that another program wrote. As in geth, unknown keys are ignored, and so is letter case.
    pub fn foreign_table(&self) -> Result<Table<'a>, BadInput> {
        let place = Self { file: self.file, path: self.path.clone(), value: self.value };
        Ok(Table { place, entries: self.entries()?.collect() })
    }

    /// A table of ours that people annotate. An unknown key is ignored, unless it looks like a misspelling.
    pub fn open_table(&self, keys: &[&str]) -> Result<Table<'a>, BadInput> {
        let table = self.foreign_table()?;
        for key in keys {
            let is_alike = |(name, _): &&(&str, _)| !keys.contains(name) && likeness(name, key) >= ALIKE;
            if let (None, Some((_, field))) = (table.optional(key)?, table.entries.iter().find(is_alike)) {
                return Err(field.refuse(format!("unknown key; did you mean `{key}`?")));
            }
        }
        Ok(table)
    }

    fn child(&self, key: &str, value: &'a Value) -> Self {
        if let Value::Given(given) = value {
            return Self::new(&given.0, &given.1);
        }
        let is_plain = key.len() <= 80 && key.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
        let key = if is_plain && !key.is_empty() { key.to_owned() } else { quoted(key) };
        let path = if self.path.is_empty() { key } else { format!("{}.{key}", self.path) };
        Self { file: self.file, path, value }
    }

    fn missing(&self, key: &str, advice: &str) -> BadInput {
        self.child(key, &Value::Null).refuse(format!("missing; {advice}"))
    }

    fn mismatch(&self, expected: &str) -> BadInput {
        let found = match self.value {
            Value::Null => "null",
            Value::Number(_) | Value::Text(_) | Value::Given(_) => "a single value",
            Value::List(_) => "a list",
            Value::Table(_) => "keys with values",
        };
        self.refuse(format!("expected {expected}, found {found}"))
    }
}

/// Fields that are looked up by name.
pub struct Table<'a> {
    place: Field<'a>,
    entries: Vec<(&'a str, Field<'a>)>,
}

impl<'a> Table<'a> {
    /// A `null` counts as left out.
    pub fn optional(&self, key: &str) -> Result<Option<Field<'a>>, BadInput> {
        let mut matches = self.entries.iter().filter(|(name, _)| name.eq_ignore_ascii_case(key));
        match (matches.next(), matches.next()) {
            (_, Some((_, second))) => Err(second.refuse("given twice; keep one")),
            (Some((_, field)), _) if !field.is_null() => Ok(Some(field.clone())),
            _ => Ok(None),
        }
    }

    /// The field, or an error that says it is missing.
    pub fn required(&self, key: &str) -> Result<Field<'a>, BadInput> {
        self.optional(key)?.ok_or_else(|| self.place.missing(key, "it needs a value"))
    }

    /// Reads the field if it is there.
    pub fn read_optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Field<'a>) -> Result<T, BadInput>,
    ) -> Result<Option<T>, BadInput> {
        self.optional(key)?.as_ref().map(read).transpose()
    }
}

fn likeness(key: &str, known: &str) -> f64 {
    strsim::jaro_winkler(&key.to_lowercase(), &known.to_lowercase())
}

/// Advice for someone who wrote `key`, which is none of `keys`.
pub fn nearest(key: &str, keys: &[&str]) -> String {
    let nearest = keys.iter().max_by(|a, b| likeness(key, a).total_cmp(&likeness(key, b))).unwrap_or(&"");
    if likeness(key, nearest) >= ALIKE {
        format!("did you mean `{nearest}`?")
    } else {
        format!("the nearest is `{nearest}`, of: {}", keys.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::super::Document;
    use super::*;

    fn read_ports(document: Result<Document, BadInput>) -> Result<Vec<u16>, String> {
        let read = || {
            let document = document?;
            let table = document.root().versioned_table(1, &["ports", "listen"])?;
            table.required("ports")?.list(|port| port.number(1..=u16::MAX))
        };
        read().map_err(|error: BadInput| error.to_string())
    }

    #[test]
    fn a_number_reads_the_same_in_every_spelling_and_format() {
        let json = r#"{"version": "1", "listen": null, "ports": [1000, "1000", " 0x3E8 ", 1e3, 1000.0]}"#;
        assert_eq!(read_ports(Document::from_json("f", json)).unwrap(), [1000; 5]);
        let toml = "version = 1\nports = [1_000, '1000', 0x3e8, +1000, 1e3, 0o1750]";
        assert_eq!(read_ports(Document::from_toml("f", toml)).unwrap(), [1000; 6]);
    }

    #[test]
    fn errors_name_the_file_the_field_and_what_would_be_right() {
        for (json, expected) in [
            (r#"{"version": 1, "prots": []}"#, "f: prots: unknown key; did you mean `ports`?"),
            (r#"{"version": 1, "Ports": []}"#, "f: Ports: unknown key; did you mean `ports`?"),
            (r#"{"version": 2, "new": 1}"#, "f: version: 2 is unknown to this bcube, which reads version 1"),
            (r#"{"ports": []}"#, "f: version: missing; set it to 1"),
            (r#"{"version": 1}"#, "f: ports: missing; it needs a value"),
            (r#"{"version": 1, "ports": [], "ports": []}"#, "f: ports: given twice; keep one"),
            (r#"{"version": 1, "ports": 1}"#, "f: ports: expected a list, found a single value"),
            (r#"{"version": 1, "ports": [1, 0]}"#, "f: ports[1]: 0 is out of range; give 1 to 65535"),
            ("[]", "f: expected keys with values, found a list"),
        ] {
            assert_eq!(read_ports(Document::from_json("f", json)).unwrap_err(), expected);
        }
    }
}
