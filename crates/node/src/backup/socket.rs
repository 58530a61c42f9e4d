//! A running node holds its database alone, so it hands its slots out itself, on a socket in its data directory.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use bcube_ledger::Ledger;
use tracing::warn;

use super::export::export;
use bcube_rpc::lower_priority;

const NAME: &str = "backup.sock";
/// A socket's path has room for little more.
const LONGEST_PATH_BYTES: usize = 100;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(30);

/// Serves one backup at a time until `is_stopping`. The caller holds the directory.
pub(crate) fn serve(directory: &Path, ledger: &Ledger, is_stopping: impl Fn() -> bool) {
    lower_priority();
    let listener = listen(directory).inspect_err(|error| {
        warn!("can't listen in {}: {error}; stop the node for a backup", directory.display())
    });
    while !is_stopping() {
        let Some((stream, _)) = listener.as_ref().ok().and_then(|listener| listener.accept().ok()) else {
            thread::sleep(POLL_INTERVAL);
            continue;
        };
        let send = || {
            stream.set_nonblocking(false)?;
            stream.set_write_timeout(Some(PATIENCE))?;
            let mut output = BufWriter::new(&stream);
            export(ledger, |item| {
                if is_stopping() {
                    Err(io::Error::other("the node is stopping"))
                } else {
                    item.write(&mut output)
                }
            })?;
            output.flush()
        };
        if let Err(error) = send() {
            warn!("a backup broke off: {error}");
        }
    }
    let _ = fs::remove_file(directory.join(NAME));
}

pub(crate) fn connect(directory: &Path) -> io::Result<UnixStream> {
    let stream = with_path(directory, UnixStream::connect)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

fn listen(directory: &Path) -> io::Result<UnixListener> {
    // A node that was killed has left its own.
    let _ = fs::remove_file(directory.join(NAME));
    let listener = with_path(directory, UnixListener::bind)?;
    fs::set_permissions(directory.join(NAME), Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

fn with_path<T>(directory: &Path, open: impl FnOnce(PathBuf) -> io::Result<T>) -> io::Result<T> {
    let path = directory.join(NAME);
    if path.as_os_str().len() <= LONGEST_PATH_BYTES {
        return open(path);
    }
    let directory = File::open(directory)?;
    open(format!("/proc/self/fd/{}/{NAME}", directory.as_raw_fd()).into())
}
