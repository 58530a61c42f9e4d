//! Ways for BCube validators to misbehave.
