//! The names of release 0.1.0 in `baselines`, which exports them.

use crate::baselines::BaselinePlan;

/// See [`BaselinePlan`].
#[deprecated(note = "renamed to `BaselinePlan`")]
pub type Plan = BaselinePlan;
