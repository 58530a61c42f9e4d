//! Turns DNS names into addresses, without ever waiting for a resolver.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use bcube_ledger::HostPort;
use parking_lot::Mutex;

/// A name is looked up again after this, but only while someone asks for it.
const FRESH: Duration = Duration::from_secs(2);
const FORGET: Duration = Duration::from_secs(3600);
const MOST_ADDRESSES: usize = 4;

#[derive(Default)]
pub(crate) struct Names(Arc<Mutex<HashMap<String, Lookup>>>);

#[derive(Default)]
struct Lookup {
    /// The last that were found. They outlast a resolver that is down.
    hosts: Vec<IpAddr>,
    error: Option<String>,
    is_running: bool,
    ended: Option<Instant>,
}

impl Names {
    /// What is known now. If that is stale, a later call will know more.
    pub(crate) fn refresh(&self, address: &HostPort) -> Vec<SocketAddr> {
        if let HostPort::Name(name, _) = address {
            let mut lookups = self.0.lock();
            lookups.retain(|_, lookup| lookup.ended.is_none_or(|ended| ended.elapsed() < FORGET));
            let lookup = lookups.entry(name.clone()).or_default();
            if !lookup.is_running && lookup.ended.is_none_or(|ended| ended.elapsed() > FRESH) {
                let (lookups, name) = (self.0.clone(), name.clone());
                // A thread each, so that one member's stalling name server delays no other's name.
                let thread =
                    thread::Builder::new().name("names".into()).spawn(move || look_up(name, &lookups));
                lookup.is_running = thread.is_ok();
            }
        }
        self.known(address)
    }

    pub(crate) fn known(&self, address: &HostPort) -> Vec<SocketAddr> {
        match address {
            HostPort::Ip(address) => vec![*address],
            HostPort::Name(name, port) => {
                let hosts = self.0.lock().get(name).map(|lookup| lookup.hosts.clone()).unwrap_or_default();
                hosts.into_iter().map(|host| (host, *port).into()).collect()
            }
        }
    }

    /// Why a name has never been resolved.
    pub(crate) fn failure(&self, address: &HostPort) -> Option<String> {
        let HostPort::Name(name, _) = address else { return None };
        self.0.lock().get(name).filter(|lookup| lookup.hosts.is_empty())?.error.clone()
    }
}

fn look_up(name: String, lookups: &Mutex<HashMap<String, Lookup>>) {
    let found = (name.as_str(), 0).to_socket_addrs();
    let mut lookups = lookups.lock();
    let lookup = lookups.entry(name).or_default();
    (lookup.is_running, lookup.ended) = (false, Some(Instant::now()));
    match found {
        Ok(found) => lookup.hosts = found.map(|address| address.ip()).take(MOST_ADDRESSES).collect(),
        Err(error) => lookup.error = Some(error.to_string()),
    }
}
