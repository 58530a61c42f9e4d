//! What every method takes and gives.

use crate::error::RpcError;

pub(super) type Result<T> = std::result::Result<T, RpcError>;

/// The JSON text of a request's `params`.
pub(super) type Params<'a> = Option<&'a str>;

pub(super) fn internal(error: impl std::fmt::Display) -> RpcError {
    RpcError::Internal(format!("internal error: {error}; please report this"))
}
