//! How a command reaches a home's own node. Flags may have moved its port, so a running node leaves `data/rpc.json`.

use std::fs;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use bcube_spec::input::{BadInput, Document, scalar};
use serde_json::json;

use super::{Config, FOR_ALL, Home, write_atomically};

const VERSION: u32 = 1;

pub(crate) struct OwnEndpoint {
    address: SocketAddr,
    pub certificate: Option<PathBuf>,
    pub token_file: Option<PathBuf>,
}

impl OwnEndpoint {
    pub(crate) fn of(home: &Home) -> Result<Self, BadInput> {
        let file = file_in(home);
        if !file.exists() {
            return Ok(Self::configured(home, &home.config()?));
        }
        let document = Document::read_json(&file)?;
        let table = document.root().versioned_table(VERSION, &["address", "certificate", "token_file"])?;
        let path = |key| table.read_optional(key, |field| field.parse(str::parse));
        // The config may have gained a token file since the start.
        let added = || Self::configured(home, &home.config().ok()?).token_file;
        Ok(Self {
            address: table.required("address")?.parse(scalar::socket_address)?,
            certificate: path("certificate")?.map(|it: PathBuf| home.path().join(it)),
            token_file: path("token_file")?.map(|it| home.path().join(it)).or_else(added),
        })
    }

    fn configured(home: &Home, config: &Config) -> Self {
        Self {
            address: config.rpc,
            certificate: config.guard.tls.as_ref().map(|[certificate, _]| home.path().join(certificate)),
            token_file: config.guard.token_file.as_ref().map(|file| home.path().join(file)),
        }
    }

    /// Only flags and variables hide the endpoint from a later command, so without them there is no file.
    pub(crate) fn publish(home: &Home, config: &Config) -> anyhow::Result<()> {
        let is_plain = |file: Config| (file.rpc, &file.guard) == (config.rpc, &config.guard);
        if Config::read(&home.config_file()).is_ok_and(is_plain) {
            Self::withdraw(home);
            return Ok(());
        }
        let (certificate, token_file) =
            (config.guard.tls.as_ref().map(|[it, _]| it), &config.guard.token_file);
        let fields = json!({"version": VERSION, "address": config.rpc, "certificate": certificate, "token_file": token_file});
        write_atomically(&file_in(home), &format!("{fields:#}\n"), FOR_ALL)
    }

    pub(crate) fn withdraw(home: &Home) {
        // Mostly there is none.
        let _ = fs::remove_file(file_in(home));
    }

    /// A node that serves on every address is asked on loopback.
    pub(crate) fn url(&self) -> String {
        let mut address = self.address;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        format!("{}://{address}", if self.certificate.is_some() { "https" } else { "http" })
    }
}

fn file_in(home: &Home) -> PathBuf {
    home.data_directory().join("rpc.json")
}
