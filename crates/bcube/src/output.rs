//! Printing that never panics, and that keeps others' text from steering the terminal.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;

/// Whether anyone still reads standard output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reader {
    Present,
    Gone,
}

/// Prints a result to standard output. A closed pipe, as after `| head`, is no error.
pub(crate) fn print(text: impl Display) -> anyhow::Result<Reader> {
    match writeln!(io::stdout().lock(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(Reader::Gone),
        written => written.map(|()| Reader::Present).context("cannot write to standard output"),
    }
}

/// Prints one line of progress or an error to standard error.
pub(crate) fn note(text: impl Display) {
    // There is nowhere left to report this failure.
    let _ = writeln!(io::stderr().lock(), "{}", plain(&text.to_string()));
}

/// `text` with its control characters escaped.
pub(crate) fn plain(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

/// `1 node`, `2 nodes`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
