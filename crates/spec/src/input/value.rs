//! The tree that both JSON and TOML parse into.

#[derive(Debug)]
pub(super) enum Value {
    Null,
    /// A number without quotes, as it was written.
    Number(String),
    /// A string, a boolean or a date.
    Text(String),
    List(Vec<Value>),
    Table(Vec<(String, Value)>),
    /// From a flag or a variable with this name, which errors give in place of the file's.
    Given(Box<(String, Value)>),
}
