//! Runs a node until it is told to stop.

use bcube_replica::NodeError;
use tokio::signal::unix::{SignalKind, signal};
use tracing::info;

use crate::node::Node;
use crate::settings::{Options, Settings};

/// Runs a node until SIGINT, SIGTERM or a fatal error. It must not be called from an async runtime.
pub fn run(settings: Settings) -> Result<(), NodeError> {
    run_with(settings, Options::default())
}

/// As [`run`], with more choices.
pub fn run_with(settings: Settings, options: Options) -> Result<(), NodeError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    let runtime = runtime.map_err(NodeError::system("an event loop"))?;
    let [mut interrupt, mut terminate] = {
        let _context = runtime.enter();
        let listen = |kind| signal(kind).map_err(NodeError::system("a signal handler"));
        [listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?]
    };

    let node = Node::start(&settings, options)?;
    // They may hold a million accounts.
    drop(settings);
    runtime.block_on(async {
        tokio::select! {
            _ = interrupt.recv() => info!("stopping on SIGINT"),
            _ = terminate.recv() => info!("stopping on SIGTERM"),
            () = node.failed() => {}
        }
    });
    node.stop()
}
