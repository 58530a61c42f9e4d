//! BCube's consensus rules, as state machines with no I/O.
