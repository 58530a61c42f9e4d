//! JSON and TOML, parsed into one tree that keeps every digit of a number and every repeated key.

use std::fmt::{self, Display};
use std::path::Path;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use super::value::Value;
use super::{BadInput, Field, read_text};

const DEEPEST_NESTING: usize = 32;

/// A parsed file, or one line of it.
#[derive(Debug)]
pub struct Document {
    /// What errors call it.
    name: String,
    root: Value,
}

/// A value that a flag or an environment variable gives in place of a file's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Override {
    /// A single value.
    Text(String),
    /// A list of single values.
    List(Vec<String>),
    /// Keys with single values.
    Table(Vec<(String, String)>),
}

impl Document {
    /// Reads a JSON file.
    pub fn read_json(path: &Path) -> Result<Self, BadInput> {
        Self::from_json(path.display(), &read_text(path)?)
    }

    /// Parses JSON. Errors call it `name`.
    pub fn from_json(name: impl Display, text: &str) -> Result<Self, BadInput> {
        if text.trim().is_empty() {
            return Err(BadInput::new(name, "it is empty; expected a JSON object"));
        }
        match serde_json::from_str(text).and_then(|raw| from_raw_json(raw, DEEPEST_NESTING)) {
            Ok(root) => Ok(Self { name: name.to_string(), root }),
            Err(error) => Err(BadInput::new(name, format!("not valid JSON: {}", explain_json(&error, text)))),
        }
    }

    /// Parses TOML. Errors call it `name`.
    pub fn from_toml(name: impl Display, text: &str) -> Result<Self, BadInput> {
        match DeTable::parse(text) {
            Ok(table) => Ok(Self { name: name.to_string(), root: from_toml_table(table.get_ref()) }),
            Err(error) => Err(BadInput::new(name, format!("not valid TOML {}", explain_toml(&error, text)))),
        }
    }

    /// Replaces a key of the outermost table. Errors about the new value call it `source`.
    pub fn set(&mut self, key: &str, source: &str, value: Override) {
        let Value::Table(entries) = &mut self.root else { return };
        let value = match value {
            Override::Text(text) => Value::Text(text),
            Override::List(items) => Value::List(items.into_iter().map(Value::Text).collect()),
            Override::Table(pairs) => {
                Value::Table(pairs.into_iter().map(|(key, it)| (key, Value::Text(it))).collect())
            }
        };
        entries.retain(|(name, _)| name.trim() != key);
        entries.push((key.into(), Value::Given((source.into(), value).into())));
    }

    /// The outermost value.
    pub fn root(&self) -> Field<'_> {
        Field::new(&self.name, &self.root)
    }
}

/// Names the line and its key, but not the value, which may be a secret.
fn explain_toml(error: &toml::de::Error, text: &str) -> String {
    let before = text.bytes().take(error.span().map_or(0, |span| span.start));
    let index = before.filter(|&byte| byte == b'\n').count();
    let line = text.lines().nth(index).unwrap_or_default();
    let key = line.split_once('=').map_or(String::new(), |(key, _)| format!(" ({:.80})", key.trim()));
    format!("at line {}{key}: {}{}", index + 1, error.message(), pasting_hint(line))
}

/// What text picks up on its way through a web page or a word processor.
fn pasting_hint(line: &str) -> &'static str {
    if line.trim_start().starts_with("```") {
        "; remove the Markdown fence around the text"
    } else if line.contains(['“', '”', '‘', '’']) {
        "; use straight double quotes"
    } else if line.contains(|c: char| !c.is_ascii() && (c.is_whitespace() || "\u{200B}\u{FEFF}".contains(c)))
    {
        "; the line has a no-break or invisible space, so type it again"
    } else {
        ""
    }
}

/// The parser's message, with the likely cause where that is something JSON lacks.
fn explain_json(error: &serde_json::Error, text: &str) -> String {
    let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
    let hint = match line.as_bytes().get(error.column().saturating_sub(1)) {
        _ if error.is_eof() => "; the text is cut short",
        Some(b'/' | b'#') => "; JSON has no comments",
        Some(b'}' | b']') => "; look for a comma too many before it",
        Some(b'\'') => "; use straight double quotes",
        Some(b'N' | b'I') => "; JSON has no NaN, None or Infinity",
        Some(b'x' | b'X') => "; put hex in double quotes",
        _ => pasting_hint(line),
    };
    let mut message = error.to_string();
    if !text.contains('\n') {
        // The caller's name for it may hold the true line number.
        message = message.replace("at line 1 column", "at column");
    }
    message + hint
}

/// Goes through raw text, since `serde_json::Value` rounds long numbers and drops repeated keys.
fn from_raw_json(raw: &RawValue, depth_left: usize) -> serde_json::Result<Value> {
    let text = raw.get();
    let nested = |raw| match depth_left.checked_sub(1) {
        Some(depth_left) => from_raw_json(raw, depth_left),
        None => Err(serde::de::Error::custom(format!("it nests deeper than the limit of {DEEPEST_NESTING}"))),
    };
    Ok(match text.as_bytes().first() {
        Some(b'{') => {
            let entries = serde_json::Deserializer::from_str(text).deserialize_map(RawEntries)?;
            // Spare room in each of a million small tables would double the memory.
            let mut table = Vec::with_capacity(entries.len());
            for (key, raw) in entries {
                table.push((key, nested(raw)?));
            }
            Value::Table(table)
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(text)?;
            Value::List(items.into_iter().map(nested).collect::<Result<_, _>>()?)
        }
        Some(b'"') => Value::Text(serde_json::from_str(text)?),
        Some(b't' | b'f') => Value::Text(text.into()),
        Some(b'n') => Value::Null,
        _ => Value::Number(text.into()),
    })
}

struct RawEntries;

impl<'text> Visitor<'text> for RawEntries {
    type Value = Vec<(String, &'text RawValue)>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'text>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn from_toml_table(table: &DeTable<'_>) -> Value {
    let entries = table.iter().map(|(key, value)| (key.get_ref().to_string(), from_toml(value.get_ref())));
    Value::Table(entries.collect())
}

fn from_toml(value: &DeValue<'_>) -> Value {
    match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(integer) => Value::Number(integer.to_string()),
        DeValue::Float(float) => Value::Number(float.to_string()),
        DeValue::Boolean(boolean) => Value::Text(boolean.to_string()),
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Array(items) => Value::List(items.iter().map(|item| from_toml(item.get_ref())).collect()),
        DeValue::Table(table) => from_toml_table(table),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn broken_json_is_refused_with_its_line_and_the_likely_cause() {
        for (text, expected) in [
            ("{\n\"a\": 1,\n}", "line 3 column 1; look for a comma"),
            ("{\n// why\n\"a\": 1}", "line 2 column 1; JSON has no comments"),
            ("{\n\"a\": 0x10}", "put hex in double quotes"),
            ("{\n“a”: 1}", "straight double quotes"),
            ("{\"a\": [1", "at column 8; the text is cut short"),
            ("```json\n{}\n```", "remove the Markdown fence"),
            ("{\"a\": NaN}", "JSON has no NaN"),
            (" \n", "it is empty"),
        ] {
            let error = Document::from_json("a.json", text).unwrap_err().to_string();
            assert!(error.starts_with("a.json: ") && error.contains(expected), "{error}");
        }
    }

    #[test]
    fn broken_toml_is_refused_with_its_line_and_key() {
        let error = Document::from_toml("a.toml", "a = 1\nrpc = localhost\n").unwrap_err().to_string();
        assert!(error.starts_with("a.toml: not valid TOML at line 2 (rpc): "), "{error}");
        let error = Document::from_toml("a.toml", "a =\u{A0}1").unwrap_err().to_string();
        assert!(error.contains("no-break or invisible space"), "{error}");
    }

    #[test]
    fn a_refusal_repeats_neither_control_characters_nor_a_whole_long_line() {
        let line = format!("\x1b[2J{} = 1", "a".repeat(1000));
        let error = Document::from_toml("\x07.toml", &line).unwrap_err().to_string();
        assert!(error.starts_with(r"\u{7}.toml: not valid TOML at line 1 (\u{1b}[2Jaaa"), "{error}");
        assert!(error.len() < 300, "{error}");
    }

    #[test]
    fn endless_nesting_is_refused_without_exhausting_the_stack() {
        let nested = "[".repeat(20_000) + &"]".repeat(20_000);
        let error = Document::from_json("a.json", &nested).unwrap_err().to_string();
        assert!(error.contains("deeper than the limit of 32"), "{error}");
        assert!(Document::from_toml("a.toml", &format!("a = {nested}")).is_err());
    }
}
