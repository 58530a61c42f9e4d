//! Reads a request's parameters, in every spelling that clients use, with errors that name them.
//!
//! Values stay as JSON text until their type is known. So a large bare number is exact, and nesting
//! that no method expects is never built.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;

use alloy_primitives::{Address, B256, Bytes, U256, hex};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::error::RpcError;
use super::limits::MAX_ARRAY_ITEMS;

/// How much of a bad value an error repeats.
const EXCERPT_CHARS: usize = 80;

/// Pairs a request's `params` with the names that its method gives them.
pub(super) fn positional<'a, const N: usize>(
    params: Option<&'a str>,
    names: [&str; N],
) -> Result<[Param<'a>; N], RpcError> {
    let expected = || RpcError::InvalidParams(format!("`params` must be the array [{}]", names.join(", ")));
    let values: Vec<&RawValue> = match params {
        None | Some("null" | "{}") => Vec::new(),
        Some(text) => serde_json::from_str(text).map_err(|_| expected())?,
    };
    if values.iter().skip(N).any(|extra| extra.get() != "null") {
        return Err(RpcError::InvalidParams(format!("too many parameters: {}", expected())));
    }
    let mut values = values.into_iter();
    Ok(names.map(|name| Param::new(name.to_owned(), values.next())))
}

/// A parameter, or a part of one. `null` is the same as left out.
pub(super) struct Param<'a> {
    name: String,
    json: Option<&'a str>,
}

impl<'a> Param<'a> {
    fn new(name: String, value: Option<&'a RawValue>) -> Self {
        Self { name, json: value.map(RawValue::get).filter(|json| *json != "null") }
    }

    pub(crate) fn is_given(&self) -> bool {
        self.json.is_some()
    }

    pub(crate) fn is_array(&self) -> bool {
        self.json.is_some_and(|json| json.starts_with('['))
    }

    pub(crate) fn optional<T: FromParam>(&self) -> Result<Option<T>, RpcError> {
        self.json.map(|_| T::from_param(self)).transpose()
    }

    pub(crate) fn required<T: FromParam>(&self) -> Result<T, RpcError> {
        self.optional()?.ok_or_else(|| RpcError::InvalidParams(format!("missing parameter `{}`", self.name)))
    }

    pub(crate) fn or_default<T: FromParam + Default>(&self) -> Result<T, RpcError> {
        Ok(self.optional()?.unwrap_or_default())
    }

    /// Refuses a value that asks for something that this node would otherwise silently not do.
    pub(crate) fn unsupported(&self, why: &str) -> Result<(), RpcError> {
        let is_empty = |json: &str| {
            let mut symbols = json.chars().filter(|symbol| !symbol.is_whitespace());
            matches!((symbols.next(), symbols.next()), (Some('['), Some(']')) | (Some('{'), Some('}')))
        };
        if self.json.is_none_or(is_empty) { Ok(()) } else { Err(self.invalid(why)) }
    }

    pub(crate) fn fields(&self) -> Result<Fields<'a>, RpcError> {
        let values = self.parse().ok_or_else(|| self.expected("an object"))?;
        Ok(Fields { parent: self.name.clone(), values })
    }

    /// An object that is left out has no fields.
    pub(crate) fn fields_or_none(&self) -> Result<Fields<'a>, RpcError> {
        if self.is_given() {
            self.fields()
        } else {
            Ok(Fields { parent: self.name.clone(), values: HashMap::new() })
        }
    }

    /// An object's keys and values, where the keys are data too. One that is left out has none.
    pub(crate) fn entries<K: FromParam>(&self) -> Result<Vec<(K, Self)>, RpcError> {
        let Some(_) = self.json else { return Ok(Vec::new()) };
        let entries: BTreeMap<String, &RawValue> = self.parse().ok_or_else(|| self.expected("an object"))?;
        if entries.len() > MAX_ARRAY_ITEMS {
            return Err(self.invalid(format_args!("the limit is {MAX_ARRAY_ITEMS} entries")));
        }
        let entry = |(key, value): (String, _)| {
            let json = serde_json::Value::from(&*key).to_string();
            let parsed = K::from_param(&Param { name: self.name.clone(), json: Some(&json) })?;
            Ok((parsed, Param::new(format!("{}.{key}", self.name), Some(value))))
        };
        entries.into_iter().map(entry).collect()
    }

    /// An array that is left out has no items.
    pub(crate) fn items_or_none(&self) -> Result<Vec<Self>, RpcError> {
        if self.is_given() { self.items() } else { Ok(Vec::new()) }
    }

    pub(crate) fn items(&self) -> Result<Vec<Self>, RpcError> {
        let items: Vec<&RawValue> = self.parse().ok_or_else(|| self.expected("an array"))?;
        if items.len() > MAX_ARRAY_ITEMS {
            return Err(self.invalid(format_args!("the limit is {MAX_ARRAY_ITEMS} items")));
        }
        let named = |(index, item)| Param::new(format!("{}[{index}]", self.name), Some(item));
        Ok(items.into_iter().enumerate().map(named).collect())
    }

    pub(crate) fn invalid(&self, why: impl Display) -> RpcError {
        RpcError::InvalidParams(format!("invalid parameter `{}`: {why}", self.name))
    }

    pub(crate) fn expected(&self, what: impl Display) -> RpcError {
        let json = self.json.unwrap_or("null");
        let mut symbols = json.chars().map(|symbol| if symbol.is_control() { ' ' } else { symbol });
        let excerpt: String = symbols.by_ref().take(EXCERPT_CHARS).collect();
        let ellipsis = if symbols.next().is_some() { "..." } else { "" };
        self.invalid(format_args!("expected {what}, got {excerpt}{ellipsis}"))
    }

    pub(crate) fn parse<T: Deserialize<'a>>(&self) -> Option<T> {
        serde_json::from_str(self.json?).ok()
    }

    /// A hex string, or a bare JSON integer. A string of digits could be in either base, so it is neither.
    pub(crate) fn quantity(&self) -> Option<U256> {
        match self.parse::<String>() {
            Some(text) => number(strip_hex_prefix(&text)?, 16),
            None => number(self.json?, 10),
        }
    }

    fn unsigned<T: TryFrom<U256>>(&self, bits: u32) -> Result<T, RpcError> {
        let value = self.quantity().and_then(|value| T::try_from(value).ok());
        value.ok_or_else(|| self.expected(format_args!("a hex quantity below 2^{bits}, such as \"0x1a\"")))
    }

    fn bytes(&self) -> Option<Vec<u8>> {
        let text: String = self.parse()?;
        let digits = strip_hex_prefix(&text).unwrap_or(&text);
        // `decode` would skip a second prefix.
        if strip_hex_prefix(digits).is_some() { None } else { hex::decode(digits).ok() }
    }
}

/// The fields of an object. Those that nobody asks for are ignored, as clients add their own.
pub(super) struct Fields<'a> {
    parent: String,
    values: HashMap<String, &'a RawValue>,
}

impl<'a> Fields<'a> {
    pub(crate) fn get(&self, field: &str) -> Param<'a> {
        Param::new(format!("{}.{field}", self.parent), self.values.get(field).copied())
    }

    /// A field that clients know by two names.
    pub(crate) fn either(&self, field: &str, alias: &str) -> Param<'a> {
        self.get(if self.get(field).is_given() { field } else { alias })
    }
}

/// A type that a parameter can hold.
pub(super) trait FromParam: Sized {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError>;
}

impl FromParam for bool {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.parse().ok_or_else(|| param.expected("true or false"))
    }
}

impl FromParam for f64 {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.parse().ok_or_else(|| param.expected("a number"))
    }
}

impl FromParam for u64 {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.unsigned(Self::BITS)
    }
}

impl FromParam for u128 {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.unsigned(Self::BITS)
    }
}

impl FromParam for U256 {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.unsigned(256)
    }
}

/// A count that may also be a decimal string, as geth allows for `eth_feeHistory`.
pub(super) struct Count(pub u64);

impl FromParam for Count {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        let decimal = param.parse::<String>().and_then(|text| text.parse().ok());
        decimal.map_or_else(|| u64::from_param(param), Ok).map(Self)
    }
}

/// A storage slot: short or padded hex, with or without `0x`.
pub(super) struct StorageKey(pub U256);

impl FromParam for StorageKey {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        let key = param.quantity().or_else(|| number(&param.parse::<String>()?, 16));
        key.map(Self).ok_or_else(|| param.expected("a storage slot of up to 64 hex digits"))
    }
}

impl FromParam for Bytes {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.bytes().map(Self::from).ok_or_else(|| param.expected("bytes, as an even number of hex digits"))
    }
}

impl FromParam for Address {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        let address = param.bytes().and_then(|bytes| Self::try_from(bytes.as_slice()).ok());
        address.ok_or_else(|| param.expected("an address of 40 hex digits"))
    }
}

impl FromParam for B256 {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        let hash = param.bytes().and_then(|bytes| Self::try_from(bytes.as_slice()).ok());
        hash.ok_or_else(|| param.expected("a hash of 64 hex digits"))
    }
}

impl<T: FromParam> FromParam for Vec<T> {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        param.items()?.iter().map(Param::required).collect()
    }
}

fn strip_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn number(digits: &str, radix: u32) -> Option<U256> {
    // `from_str_radix` would read "" as zero, and skip underscores.
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return None;
    }
    U256::from_str_radix(digits, radix.into()).ok()
}
