//! `bcube node`

use std::cell::Cell;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;
use std::{fs, io, process, thread};

use bcube_node::{Settings, SignerContact, Supervision};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::Pid;
use tracing::warn;

use crate::home::{ConfigFlags, Home, PasswordFlag, Reloader, exposure};
use crate::logging::LogFlag;
use crate::recover;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube node --home mychain/node-0
  bcube node --home alice --password-file password.txt --log-format json
  BCUBE_RPC=0.0.0.0:8545 bcube node --home alice --rpc-token-file tokens --monitoring 127.0.0.1:9545
  RUST_LOG=debug bcube node --home mychain/node-0

A flag wins over a variable, and a variable over config.toml. The node reads its pinned peers, tokens and certificate
again every second.";

const TIME_TO_STOP: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The directory with config.toml, genesis.json and keys/. All that the node stores goes in DIR/data
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    #[command(flatten)]
    password: PasswordFlag,
    #[command(flatten)]
    log: LogFlag,
    /// Stop when standard input closes, so that the node never outlives the process that started it
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
    /// Run with a clock that is this far ahead, or behind if negative
    #[arg(long, hide = true, default_value_t = 0, allow_negative_numbers = true)]
    clock_offset_ms: i64,
    #[command(flatten)]
    config: ConfigFlags,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    // Threads inherit this. A write past the file size limit then fails with a cause, as on a full disk.
    SigSet::from(Signal::SIGXFSZ).thread_block()?;
    if arguments.stop_with_stdin {
        thread::spawn(stop_when_stdin_closes);
    }
    let home = Home::existing(&arguments.home)?.with_password(arguments.password.read()?);
    let (home, _log) = (home.with_flags(&arguments.config)?, arguments.log.start()?);
    home.keys().warn_of_exposure();
    let ((settings, options), config) = (home.settings_and_options()?, home.config()?);
    recover::check_before_start(&home)?;
    match (&config.guard.token_file, &config.guard.tls) {
        _ if config.rpc.ip().is_loopback() => {}
        (None, _) => {
            warn!("anyone who reaches {} can call this node; rpc_token_file would prevent that", config.rpc)
        }
        (Some(_), None) => {
            warn!("tokens reach {} in the clear, unless a proxy adds TLS; set rpc_certificate", config.rpc)
        }
        (Some(_), Some(_)) => {}
    }
    let secrets = config.guard.tls.iter().map(|[_, key]| key).chain(&config.guard.token_file);
    secrets.filter_map(|file| exposure(&home.path().join(file))).for_each(|it| warn!("{it}"));

    let (mut supervision, degree) = (Supervision::default(), settings.open.as_ref().map(|open| open.degree));
    supervision.reload =
        Some(Reloader::start(home.clone(), options.rpc_guard.clone(), degree)?.into_reload());
    if let Some(address) = config.signer.clone() {
        supervision.signer = Some(SignerContact::new(address, home.keys().read_standby()?));
    }
    // A start that fails must leave the file of the node that holds the home alone.
    let has_started = Rc::new(Cell::new(false));
    let (own_home, started) = (home.clone(), has_started.clone());
    supervision.on_start = Some(Box::new(move |rpc| {
        started.set(true);
        own_home.publish_overrides(rpc).unwrap_or_else(|error| warn!("{error:#}"));
    }));
    let settings = Settings { clock_offset_ms: arguments.clock_offset_ms, ..settings };
    let outcome = bcube_node::supervise(settings, options, supervision);
    has_started.get().then(|| fs::remove_file(home.overrides_file()));
    Ok(outcome?)
}

/// The kernel closes the pipe however its other end dies, even by `kill -9`.
fn stop_when_stdin_closes() {
    // A failed read means the same as the end of the input.
    let _ = io::copy(&mut io::stdin(), &mut io::sink());
    if kill(Pid::this(), Signal::SIGTERM).is_ok() {
        thread::sleep(TIME_TO_STOP);
    }
    process::exit(1);
}
