//! A benchmark: one node at the paper's setting under `flood`, with its neighbours simulated in another process.
//!
//! A slot lasts six hours there. So the node first runs through those in virtual time, with packets handed to its
//! inbox. Once all slots are in flight, the neighbours connect over TCP, the clock runs at its real pace, and the
//! measurement begins. It needs Linux.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a failure voids the measurement")]

mod neighbours;
mod subject;
mod switch;
mod traffic;
mod world;

use std::io::{BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use borsh::{BorshDeserialize, BorshSerialize};

/// Set in the neighbours' process, to the socket on which the node waits for it.
const SOCKET_VARIABLE: &str = "BCUBE_PAPER_SOCKET";

fn main() {
    if let Ok(socket) = env::var(SOCKET_VARIABLE) {
        return neighbours::run(Wire::new(UnixStream::connect(socket).unwrap()));
    }
    let home = tempfile::tempdir().unwrap();
    let socket = home.path().join("socket");
    let listener = UnixListener::bind(&socket).unwrap();
    let mut neighbours = Command::new(env::current_exe().unwrap())
        .env(SOCKET_VARIABLE, &socket)
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    subject::run(Wire::new(listener.accept().unwrap().0), &home);
    assert!(neighbours.wait().unwrap().success());
}

fn wait_for<T>(mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(result) = condition() {
            return result;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "the deadline passed");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Between the two processes. Each ends when the other hangs up.
struct Wire(BufReader<UnixStream>);

impl Wire {
    fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    fn send(&mut self, message: &impl BorshSerialize) {
        self.0.get_mut().write_all(&borsh::to_vec(message).unwrap()).unwrap();
    }

    fn receive<T: BorshDeserialize>(&mut self) -> T {
        T::deserialize_reader(&mut self.0).unwrap()
    }
}
