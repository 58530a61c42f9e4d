//! A running node holds its database alone, so it hands its slots out itself, on sockets in its data directory.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use tracing::warn;

use super::export::export;
use super::source::Source;
use bcube_rpc::lower_priority;

/// It gives a backup to whoever connects.
pub(super) const BACKUP: &str = "backup.sock";
/// It takes a request.
pub(super) const STATE: &str = "state.sock";
/// A socket's path has room for little more.
const LONGEST_PATH_BYTES: usize = 100;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(30);

/// A stream that fails once the node is stopping.
struct Until<'a>(&'a UnixStream, &'a dyn Fn() -> bool);

/// Serves one copy at a time until `is_stopping`. The caller holds the directory.
pub(crate) fn serve(directory: &Path, source: &Source<'_>, is_stopping: impl Fn() -> bool) {
    lower_priority();
    let warn = |error: &io::Error| {
        warn!("can't listen in {}: {error}; stop the node for a backup", directory.display())
    };
    let listeners =
        [BACKUP, STATE].map(|name| Some(name).zip(listen(directory, name).inspect_err(warn).ok()));
    while !is_stopping() {
        let accepted =
            listeners.iter().flatten().find_map(|(name, listener)| Some((*name, listener.accept().ok()?.0)));
        let Some((name, stream)) = accepted else {
            thread::sleep(POLL_INTERVAL);
            continue;
        };
        let send = || {
            stream.set_nonblocking(false)?;
            stream.set_write_timeout(Some(PATIENCE))?;
            stream.set_read_timeout(Some(PATIENCE))?;
            let mut output = BufWriter::new(Until(&stream, &is_stopping));
            match name {
                BACKUP => export(source.ledger, |item| item.write(&mut output))?,
                _ => source.serve(&stream, &mut output)?,
            }
            output.flush()
        };
        if let Err(error) = send() {
            warn!("a copy of the chain broke off: {error}");
        }
    }
    let _ = [BACKUP, STATE].map(|name| fs::remove_file(directory.join(name)));
}

pub(super) fn connect(directory: &Path, name: &str) -> io::Result<UnixStream> {
    let stream = with_path(directory, name, UnixStream::connect)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

fn listen(directory: &Path, name: &str) -> io::Result<UnixListener> {
    // A node that was killed has left its own.
    let _ = fs::remove_file(directory.join(name));
    let listener = with_path(directory, name, UnixListener::bind)?;
    fs::set_permissions(directory.join(name), Permissions::from_mode(0o600))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

fn with_path<T>(directory: &Path, name: &str, open: impl FnOnce(PathBuf) -> io::Result<T>) -> io::Result<T> {
    let path = directory.join(name);
    if path.as_os_str().len() <= LONGEST_PATH_BYTES {
        return open(path);
    }
    let directory = File::open(directory)?;
    open(format!("/proc/self/fd/{}/{name}", directory.as_raw_fd()).into())
}

impl Write for Until<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if (self.1)() { Err(io::Error::other("the node is stopping")) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
