//! What `devnet` and `genesis new` share in choosing the values of a new chain.

use bcube_spec::input::BadInput;

/// One node's work. It checks an aggregate for each seat on two roots and a seal, or on a root, a seal and a
/// certificate. Only an attack that makes it do both costs more.
pub(crate) fn signature_micros_per_slot(seats: u64) -> u64 {
    const CHECK_MICROS: u64 = 2600;
    3 * seats * CHECK_MICROS
}

/// The value of `--require-online` for a new chain.
pub(crate) fn require_online_from_flag(given: Option<u32>, members: usize) -> Result<u32, BadInput> {
    let others = members.saturating_sub(1) as u32;
    match given.unwrap_or(others.min(1)) {
        count if count <= others => Ok(count),
        _ => Err(BadInput::new(
            "--require-online",
            format!("each member has {others} others; give at most that"),
        )),
    }
}
