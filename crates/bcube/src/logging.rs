//! The log of a process that runs for long. No peer can fill it, and no thread waits for it.

use std::collections::HashMap;
use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::time::Duration;
use std::{env, thread};

use bcube_spec::input::BadInput;
use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber, warn};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer};

const DEFAULT_FILTER: &str = "error,bcube=info";
/// Each place in the code may log so many lines in a period. Those of `debug` and `trace` are not counted.
const MOST_LINES: u32 = 200;
const PERIOD: Duration = Duration::from_secs(10);
/// While so many wait for standard error, new ones are dropped.
const MOST_WAITING_LINES: usize = 4096;

#[derive(clap::Args)]
pub(crate) struct LogFlag {
    /// How each line of the log is written to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl LogFlag {
    /// Dropping the result writes the lines that still wait.
    pub(crate) fn start(&self) -> Result<WorkerGuard, BadInput> {
        let filter = env::var("RUST_LOG").ok().filter(|filter| !filter.trim().is_empty());
        let filter = EnvFilter::try_new(filter.as_deref().unwrap_or(DEFAULT_FILTER))
            .map_err(|error| BadInput::new("RUST_LOG", format!("{error}; write it like {DEFAULT_FILTER}")))?;
        let (writer, guard) =
            NonBlockingBuilder::default().buffered_lines_limit(MOST_WAITING_LINES).finish(io::stderr());
        let (quota, blocked) = (Quota::default(), writer.error_counter());
        let lines =
            tracing_subscriber::fmt::layer().with_writer(writer).with_ansi(io::stderr().is_terminal());
        // Reporting a failed write to standard error would panic.
        let lines = lines.log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(filter).with(quota.clone()).with(lines).init();
        thread::spawn(move || {
            let mut reported = 0;
            loop {
                thread::sleep(PERIOD);
                let earlier = std::mem::replace(&mut reported, blocked.dropped_lines());
                if let dropped @ 1.. = quota.renew() + (reported - earlier) as u64 {
                    warn!("dropped {dropped} lines of this log: they came too fast, or nothing read them");
                }
            }
        });
        Ok(guard)
    }
}

/// How many lines each place has asked for in this period.
#[derive(Clone, Default)]
struct Quota(Arc<Mutex<HashMap<Identifier, u32>>>);

impl Quota {
    /// Returns how many it dropped in the period that ends.
    fn renew(&self) -> u64 {
        self.0.lock().drain().map(|(_, lines)| u64::from(lines.saturating_sub(MOST_LINES))).sum()
    }
}

impl<S: Subscriber> Layer<S> for Quota {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        *event.metadata().level() > Level::INFO || {
            let mut places = self.0.lock();
            let lines = places.entry(event.metadata().callsite()).or_default();
            *lines = lines.saturating_add(1);
            *lines <= MOST_LINES
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Seek};

    use super::*;

    #[test]
    fn one_place_that_floods_the_log_is_cut_off_and_hides_no_other() {
        let (quota, file) = (Quota::default(), Arc::new(tempfile::tempfile().unwrap()));
        let lines = tracing_subscriber::fmt::layer().with_writer(file.clone());
        let flood = || (0..1000).for_each(|_| tracing::error!("bad frame"));
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(quota.clone()).with(lines),
            || {
                flood();
                tracing::error!("an alarm");
                assert_eq!(quota.renew(), 800);
                flood();
            },
        );
        let mut log = String::new();
        (&*file).rewind().and_then(|()| (&*file).read_to_string(&mut log)).unwrap();
        assert_eq!(["bad frame", "an alarm"].map(|text| log.matches(text).count()), [400, 1]);
    }
}
