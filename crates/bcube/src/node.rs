//! `bcube node`

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;
use std::{env, process, thread};

use bcube_node::Settings;
use bcube_spec::input::BadInput;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::unistd::Pid;
use tracing_subscriber::EnvFilter;

use crate::home::{Home, PasswordFlag, exposure};
use crate::recover;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube node --home mychain/node-0
  bcube node --home alice --password-file password.txt --log-format json
  RUST_LOG=debug bcube node --home mychain/node-0";

const DEFAULT_LOG_FILTER: &str = "error,bcube=info";
const TIME_TO_STOP: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The directory with config.toml, genesis.json and keys/. All that the node stores goes in DIR/data
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    #[command(flatten)]
    password: PasswordFlag,
    /// How each line of the log is written to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// Stop when standard input closes, so that the node never outlives the process that started it
    #[arg(long, hide = true)]
    stop_with_stdin: bool,
    /// Run with a clock that is this far ahead, or behind if negative
    #[arg(long, hide = true, default_value_t = 0, allow_negative_numbers = true)]
    clock_offset_ms: i64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    // Threads inherit this. A write past the file size limit then fails with a cause, as on a full disk.
    SigSet::from(Signal::SIGXFSZ).thread_block()?;
    if arguments.stop_with_stdin {
        thread::spawn(stop_when_stdin_closes);
    }
    let home = Home::existing(&arguments.home)?.with_password(arguments.password.read()?);
    start_logging(arguments.log_format)?;
    home.keys().files().iter().filter_map(|(_, path)| exposure(path)).for_each(|it| tracing::warn!("{it}"));
    let (settings, options) = home.settings_and_options()?;
    recover::check_before_start(&home)?;
    Ok(bcube_node::run_with(Settings { clock_offset_ms: arguments.clock_offset_ms, ..settings }, options)?)
}

fn start_logging(format: LogFormat) -> Result<(), BadInput> {
    let filter = env::var("RUST_LOG").ok().filter(|filter| !filter.trim().is_empty());
    let filter = EnvFilter::try_new(filter.as_deref().unwrap_or(DEFAULT_LOG_FILTER))
        .map_err(|error| BadInput::new("RUST_LOG", format!("{error}; write it like {DEFAULT_LOG_FILTER}")))?;
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        // Reporting a failed write to standard error would panic.
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logger.init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
    Ok(())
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
