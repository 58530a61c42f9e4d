//! The names of release 0.1.0.

use crate::{AttackMessage, AttackMessages};

/// See [`AttackMessage`].
#[deprecated(note = "renamed to `AttackMessage`")]
pub type Strike = AttackMessage;
/// See [`AttackMessages`].
#[deprecated(note = "renamed to `AttackMessages`")]
pub type Strikes<'a> = AttackMessages<'a>;
