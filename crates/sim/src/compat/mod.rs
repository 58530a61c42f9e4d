//! The names of release 0.1.0, and what it had in the place of [`cluster`](crate::cluster). Nothing new goes in here.

pub mod epochs;
pub mod faults;
pub(crate) mod names;
