//! The one reader for all that users write: files in any common encoding, their fields, and quantities.

mod document;
mod faulty;
mod field;
pub mod quantity;
pub mod scalar;
mod text;
mod value;

use std::fmt::Display;

pub use document::{Document, Override};
pub use faulty::Faulty;
pub use field::{Field, Table, nearest};
pub use text::read_text;

/// A fault in a flag or a file. It ends the `bcube` command with status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(String);

impl BadInput {
    /// `place` is the flag, or the file and field. `problem` says what would be right.
    pub fn new(place: impl Display, problem: impl Display) -> Self {
        let mut message = String::new();
        for character in format!("{place}: {problem}").chars() {
            // Either may repeat a file's text, which must not steer a terminal.
            if character.is_control() && character != '\n' {
                message.extend(character.escape_debug());
            } else {
                message.push(character);
            }
        }
        Self(message)
    }
}

/// A user's text as an error shows it: in quotes, escaped, and cut short.
pub fn quoted(text: &str) -> String {
    const LONGEST_CHARACTERS: usize = 80;
    let shown: String = text.chars().take(LONGEST_CHARACTERS).collect();
    let cut = if shown.len() < text.len() { "…" } else { "" };
    format!("\"{}{cut}\"", shown.escape_debug())
}
