//! BCube's consensus in virtual time.
