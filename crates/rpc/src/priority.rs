//! Keeps clients from delaying consensus.

/// For threads that serve others. On Linux each thread has its own niceness, which those that it starts inherit.
pub fn lower_priority() {
    /// On a busy core, such a thread gets about a tenth of the time that the node's others do. Any lower, and
    /// one that holds a lock would keep them waiting for long.
    #[cfg(target_os = "linux")]
    const NICENESS: i32 = 10;
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::nice(NICENESS) {
        tracing::warn!(%error, "can't lower a thread's priority, so clients' load may delay consensus");
    }
}
