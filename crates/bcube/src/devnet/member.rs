//! One node of the devnet.

use std::path::PathBuf;

use super::ports::Ports;
use crate::home::{AccessConfig, AttackConfig, Home};

pub(super) struct Member {
    pub name: String,
    pub home: Home,
    pub ports: Ports,
    pub attack: Option<AttackConfig>,
    pub access: AccessConfig,
}

impl Member {
    pub(super) fn url(&self) -> String {
        format!("http://{}", self.ports.rpc)
    }

    pub(super) fn log(&self) -> PathBuf {
        self.home.path().with_extension("log")
    }
}
