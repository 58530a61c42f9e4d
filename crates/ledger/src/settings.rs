//! The values that validators can change on a live chain, and the history of their changes.

use std::ops::{Index, IndexMut};

use revm::primitives::eip170::MAX_CODE_SIZE;

/// The newest revision of the chain's rules that this release can execute.
pub const LATEST_REVISION: u64 = 2;

macro_rules! settings {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// One value that an upgrade can change. The order is that of the contract's storage.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Setting {
            $($(#[$doc])* $variant,)*
        }

        impl Setting {
            /// Every setting that this release knows.
            pub const ALL: &[Setting] = &[$(Setting::$variant,)*];

            /// Its key in a genesis file.
            pub fn name(self) -> &'static str {
                match self {
                    $(Setting::$variant => $name,)*
                }
            }
        }
    };
}

settings! {
    /// Of the rules by which blocks execute.
    Revision = "revision",
    /// In ms.
    Round = "round",
    /// In ms.
    SlotInterval = "slot_interval",
    /// In bytes.
    BlockSize = "block_size",
    /// The pieces that a block is sent in, its seal included.
    Fragments = "fragments",
    /// Each node's upload, in bits a second.
    Bandwidth = "bandwidth",
    /// The slots in an epoch.
    EpochSlots = "epoch_slots",
    /// How many other validators must reach a result before a node confirms it.
    RequireOnline = "require_online",
    /// In rounds.
    ConnectBound = "connect_bound",
    /// The most that the gas limits of a block's transactions may sum to.
    GasLimit = "gas_limit",
    /// In wei for each gas: the base fee, or its floor.
    BaseFee = "base_fee",
    /// [`Settings::CONSTANT_FEE`] or [`Settings::EIP1559_FEE`].
    BaseFeeRule = "base_fee_rule",
    /// The least share of its gas limit that a transaction pays for.
    MinGasChargePercent = "min_gas_charge_percent",
    /// Of a contract, in bytes. Init code may be twice as long.
    MaxCodeSize = "max_code_size",
    /// For how many ms after a block an empty payload makes none: from [`Settings::ALWAYS`] to [`Settings::NEVER`].
    EmptyBlocks = "empty_blocks",
    /// [`Settings::NO_PERMISSIONS`], [`Settings::DEPLOY_PERMISSIONS`] or [`Settings::SEND_PERMISSIONS`].
    Permissions = "permissions",
    /// For how many ms a member must make no block to be removed without its own approval.
    AbsencePeriod = "absence_period",
    /// 1 if evidence of an equivocation removes a `fixed` member, and else 0.
    EjectOnEvidence = "eject_on_evidence",
    /// [`Settings::BALANCE_STAKE`] or [`Settings::BONDED_STAKE`].
    Stake = "stake",
    /// What bonds earn in a year in which no slot is skipped, in hundredths of a percent.
    RewardRate = "reward_rate",
    /// The share of a bond that an equivocation costs.
    SlashPercent = "slash_percent",
    /// The share of all active bonds that may enter in an epoch, and that may leave.
    ChurnPercent = "churn_percent",
    /// How many of a validator's turns in a row must be skipped for it to be set aside.
    SkippedTurns = "skipped_turns",
}

impl Setting {
    /// `None` if no setting has exactly this name.
    pub fn named(name: &str) -> Option<Setting> {
        Setting::ALL.iter().copied().find(|setting| setting.name() == name)
    }
}

/// A number for each [`Setting`], which indexes it. The default has revision 1 and what that implies, and 0 for
/// what a genesis file must give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings([u64; Setting::ALL.len()]);

impl Settings {
    /// Every slot makes a block.
    pub const ALWAYS: u64 = 0;
    /// An empty payload makes a block only where the chain needs one.
    pub const NEVER: u64 = u64::MAX;
    /// The base fee is [`Setting::BaseFee`].
    pub const CONSTANT_FEE: u64 = 0;
    /// The base fee follows how full blocks are.
    pub const EIP1559_FEE: u64 = 1;
    /// Anyone may send and deploy.
    pub const NO_PERMISSIONS: u64 = 0;
    /// Only listed accounts may create contracts.
    pub const DEPLOY_PERMISSIONS: u64 = 1;
    /// And only listed accounts may send any transaction.
    pub const SEND_PERMISSIONS: u64 = 2;
    /// An `open` validator's weight is its owner's balance.
    pub const BALANCE_STAKE: u64 = 0;
    /// It is what the owner has bonded in the system contract.
    pub const BONDED_STAKE: u64 = 1;

    /// The settings that have another value in `other`.
    pub fn differences(&self, other: &Settings) -> impl Iterator<Item = Setting> {
        Setting::ALL.iter().copied().filter(|&setting| self[setting] != other[setting])
    }

    pub(crate) fn has_revision_2(&self) -> bool {
        self[Setting::Revision] >= 2
    }
}

impl Default for Settings {
    fn default() -> Self {
        let mut settings = Self([0; Setting::ALL.len()]);
        settings[Setting::Revision] = 1;
        settings[Setting::MaxCodeSize] = MAX_CODE_SIZE as u64;
        settings[Setting::AbsencePeriod] = 86_400_000;
        settings[Setting::RewardRate] = 300;
        settings[Setting::SlashPercent] = 10;
        settings[Setting::ChurnPercent] = 10;
        settings[Setting::SkippedTurns] = 3;
        settings
    }
}

impl Index<Setting> for Settings {
    type Output = u64;

    fn index(&self, setting: Setting) -> &u64 {
        &self.0[setting as usize]
    }
}

impl IndexMut<Setting> for Settings {
    fn index_mut(&mut self, setting: Setting) -> &mut u64 {
        &mut self.0[setting as usize]
    }
}

/// The settings from some epoch on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Upgrade {
    /// 0 for those of the genesis file.
    pub epoch: u64,
    /// The first slot of that epoch.
    pub first_slot: u64,
    /// All of them, changed or not.
    pub settings: Settings,
}

impl Upgrade {
    /// Takes each field.
    pub fn new(epoch: u64, first_slot: u64, settings: Settings) -> Self {
        Self { epoch, first_slot, settings }
    }

    /// For a slot from its first on, if no other upgrade comes in between.
    pub fn epoch_of(&self, slot: u64) -> u64 {
        self.epoch + slot.saturating_sub(self.first_slot) / self.settings[Setting::EpochSlots].max(1)
    }

    /// For an epoch from its own on, if no other upgrade comes in between.
    pub fn first_slot_of(&self, epoch: u64) -> u64 {
        let slots = epoch.saturating_sub(self.epoch).saturating_mul(self.settings[Setting::EpochSlots]);
        self.first_slot.saturating_add(slots)
    }
}

/// Settings that follow each other, past and scheduled.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Upgrades {
    first: Upgrade,
    later: Vec<Upgrade>,
}

impl Upgrades {
    /// `later` are in the order of their epochs.
    pub fn new(first: Upgrade, later: Vec<Upgrade>) -> Self {
        Self { first, later }
    }

    /// The oldest first. In a ledger's, that has the settings of the genesis file.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Upgrade> {
        [&self.first].into_iter().chain(&self.later)
    }

    /// Each but the first, after the settings that it replaces.
    pub fn changes(&self) -> impl Iterator<Item = (&Settings, &Upgrade)> {
        self.iter().map(|earlier| &earlier.settings).zip(&self.later)
    }

    /// The one in force in that slot.
    pub fn at_slot(&self, slot: u64) -> &Upgrade {
        self.later.iter().rfind(|upgrade| upgrade.first_slot <= slot).unwrap_or(&self.first)
    }

    /// The one in force in that epoch.
    pub fn at_epoch(&self, epoch: u64) -> &Upgrade {
        self.later.iter().rfind(|upgrade| upgrade.epoch <= epoch).unwrap_or(&self.first)
    }

    /// The first whose revision this release can't execute.
    pub fn first_unknown(&self) -> Option<&Upgrade> {
        self.iter().find(|upgrade| upgrade.settings[Setting::Revision] > LATEST_REVISION)
    }
}
