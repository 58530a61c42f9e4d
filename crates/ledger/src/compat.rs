//! The names of release 0.1.0.

use crate::RegisteredValidators;

/// See [`RegisteredValidators`].
#[deprecated(note = "renamed to `RegisteredValidators`")]
pub type ValidatorSet = RegisteredValidators;
