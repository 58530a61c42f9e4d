//! What parameters buy: safety, latency and throughput, by calculation.

/// The share of a node's upload that the protocol may use. The rest covers TCP, Noise and yamux.
pub const USABLE_UPLOAD_PERCENT: u64 = 90;

/// How many of its `degree` links a node of an open overlay dials, and how many it accepts: the
/// paper's 20 and 22, in proportion.
pub fn dials_and_accepts(degree: u16) -> (u16, u16) {
    let dials = (u32::from(degree) * 20 / 42).max(1) as u16;
    (dials, degree.saturating_sub(dials))
}
