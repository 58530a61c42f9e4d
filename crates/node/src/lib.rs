//! The clock, sockets and tasks that run a BCube node.
