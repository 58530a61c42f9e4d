//! Reading, checking and writing `genesis.json`.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use bcube_consensus::chain::Schedule;
use bcube_consensus::{Params, Protocol, Time};
use bcube_ledger::{Setting, Settings};
use serde_json::{Value, json};

use super::bandwidth::Upload;
use super::{
    ADDED_SETTINGS, DEFAULT_CONNECT_BOUND_ROUNDS, FORK, Genesis, MEMBERSHIPS, Open, Validator, alloc, open,
    ranges,
};
use crate::input::quantity::{Millis, Size, quantity_in};
use crate::input::{BadInput, Document, Field, Table, scalar};
use crate::settings;

const VERSION: u32 = 1;
const NEEDS_REVISION_2: &str = "only revision 2 has this; set revision to 2, or leave it out";
const KEYS: [&str; 23] = [
    "chain_id",
    "start_time",
    "protocol",
    "round",
    "slot_interval",
    "fragments",
    "block_size",
    "diameter",
    "bandwidth",
    "membership",
    "validators",
    "faulty",
    "all_but_one",
    "require_online",
    "connect_bound",
    "epoch_slots",
    "fork",
    "gas_limit",
    "base_fee",
    "min_gas_charge_percent",
    "allow_unprotected_transactions",
    "alloc",
    "bonds",
];

impl Genesis {
    /// Reads and checks a genesis file.
    pub fn read(path: &Path) -> Result<Self, BadInput> {
        Self::from_document(&Document::read_json(path)?)
    }

    /// As [`Genesis::read`], for text that is parsed already.
    pub fn from_document(document: &Document) -> Result<Self, BadInput> {
        let root = document.root();
        if root.foreign_table()?.optional("config")?.is_some() {
            return Err(root.refuse(
                "this is a geth or Besu genesis file; `bcube devnet --alloc FILE` takes its accounts",
            ));
        }
        let table = root.versioned_table(
            VERSION,
            &[&KEYS[..], &open::KEYS, &ADDED_SETTINGS.map(Setting::name)].concat(),
        )?;
        // A newer revision may have other rules for the rest.
        let added = read_added(&table)?;
        let is_open = table.required("membership")?.parse(|text| scalar::choice(text, &MEMBERSHIPS))?;
        if is_open && added[Setting::EjectOnEvidence] == 1 {
            return Err(table.required("eject_on_evidence")?.refuse(open::NO_EJECTION));
        }
        table.required("fork")?.parse(|text| scalar::choice(text, &[(FORK, ())]))?;
        let chain_id = table.required("chain_id")?.number(ranges::CHAIN_ID)?;
        let validators = Validator::read_all(&table.required("validators")?, chain_id)?;
        let others = validators.len() as u32 - 1;
        let number_or = |key, range, default| {
            table.read_optional(key, |field| field.number(range)).map(|number| number.unwrap_or(default))
        };
        let protocol = table.required("protocol")?.parse(str::parse)?;
        let (open, seats) = if is_open {
            Open::read(&table, protocol).map(|(open, seats)| (Some(open), seats))?
        } else {
            refuse_open_keys(&table)?;
            (None, u64::from(number_or("faulty", 0..=others, others)?) + 1)
        };
        let params = read_params(&root, &table, protocol, seats)?;
        let schedule = read_schedule(&root, &table, &params)?;
        let upload = Upload::new(&params, &schedule, open.map_or(others as usize, |open| open.degree.into()));
        let tau = open.map(|open| open.rules.tau);
        let mut genesis = Self {
            chain_id,
            schedule,
            params,
            bandwidth: table
                .required("bandwidth")?
                .parse(|text| upload.check(quantity_in(ranges::BANDWIDTH)(text)?))?,
            validators,
            open,
            require_online: number_or("require_online", 0..=others, others.min(1))?,
            connect_bound_rounds: number_or(
                "connect_bound",
                ranges::CONNECT_BOUND_ROUNDS,
                DEFAULT_CONNECT_BOUND_ROUNDS,
            )?,
            epoch_slots: read_epoch_slots(&table.required("epoch_slots")?, &params, &schedule, tau)?,
            gas_limit: table.required("gas_limit")?.number(ranges::GAS_LIMIT)?,
            base_fee: read_base_fee(&table.required("base_fee")?, is_open)?,
            min_gas_charge_percent: match table.optional("min_gas_charge_percent")? {
                None if is_open => open::DEFAULT_GAS_CHARGE_PERCENT,
                _ => table.required("min_gas_charge_percent")?.number(0..=100)?,
            },
            allow_unprotected_transactions: table
                .required("allow_unprotected_transactions")?
                .parse(scalar::boolean)?,
            alloc: table.read_optional("alloc", alloc::read_own)?.unwrap_or_default(),
            bonds: Default::default(),
            pins_faulty: false,
            added,
        };
        table.read_optional("all_but_one", |field| genesis.read_all_but_one(field))?;
        genesis.read_bonds(&table)?;
        genesis.check_stake(&table.required("validators")?)?;
        Ok(genesis)
    }

    /// Refuses values that a node would refuse in a file.
    pub fn check(&self) -> Result<(), BadInput> {
        Self::from_document(&Document::from_json("genesis", &self.to_json().to_string())?).map(drop)
    }

    fn read_all_but_one(&mut self, field: &Field<'_>) -> Result<(), BadInput> {
        match (field.parse(scalar::boolean)?, self.is_all_but_one()) {
            _ if self.open.is_some() => Err(field.refuse("only fixed membership has this; leave it out")),
            _ if !self.has_revision_2() => Err(field.refuse(NEEDS_REVISION_2)),
            (true, false) => {
                Err(field.refuse(format!("faulty is {}; leave that out, or make this false", self.faulty())))
            }
            (is_wanted, is_implied) => {
                self.pins_faulty = is_implied && !is_wanted;
                Ok(())
            }
        }
    }

    fn check_stake(&self, validators: &Field<'_>) -> Result<(), BadInput> {
        let Some(Open { minimum_stake, .. }) = self.open else { return Ok(()) };
        if self.validators.iter().any(|validator| self.stake_of(&validator.owner) >= minimum_stake) {
            return Ok(());
        }
        Err(validators.refuse(format!("none has stake; give an owner at least {minimum_stake} wei in alloc")))
    }

    /// The file, with every value spelt out.
    pub fn to_json(&self) -> Value {
        let start_time = UNIX_EPOCH + Duration::from_millis(self.schedule.genesis().0);
        let mut file = json!({
            "version": VERSION,
            "chain_id": self.chain_id,
            "start_time": humantime::format_rfc3339_millis(start_time).to_string(),
            "protocol": self.params.protocol().to_string(),
            "round": Millis(self.schedule.round_ms()).to_string(),
            "slot_interval": Millis(self.schedule.slot_ms()).to_string(),
            "fragments": self.params.leaves(),
            "block_size": Size(self.params.max_block_bytes().into()).to_string(),
            "diameter": self.params.diameter(),
            "bandwidth": self.bandwidth.to_string(),
            "membership": self.membership(),
            "validators": self.validators.iter().map(Validator::to_json).collect::<Value>(),
            "faulty": self.faulty(),
            "require_online": self.require_online,
            "connect_bound": self.connect_bound_rounds,
            "epoch_slots": self.epoch_slots,
            "fork": FORK,
            "gas_limit": self.gas_limit,
            "base_fee": self.base_fee,
            "min_gas_charge_percent": self.min_gas_charge_percent,
            "allow_unprotected_transactions": self.allow_unprotected_transactions,
        });
        // A file of revision 1 stays one that the first release reads.
        let is_written = |&setting: &Setting| {
            (self.has_revision_2() && settings::applies(setting, &self.added, self.open.is_some()))
                || self.added[setting] != Settings::default()[setting]
        };
        for (key, value) in
            settings::to_json(ADDED_SETTINGS.into_iter().filter(is_written).map(|it| (it, self.added[it])))
        {
            file[key] = value;
        }
        if self.has_revision_2() && self.open.is_none() {
            file["all_but_one"] = self.is_all_but_one().into();
        }
        file["alloc"] = alloc::to_json(&self.alloc);
        if self.is_bonded() || !self.bonds.is_empty() {
            file["bonds"] = self.bonds_to_json();
        }
        if let Some(open) = &self.open {
            open.write(self.params.seats(), &mut file);
        }
        file
    }
}

/// The revision comes first.
fn read_added(table: &Table<'_>) -> Result<Settings, BadInput> {
    let mut added = Settings::default();
    for setting in ADDED_SETTINGS {
        let Some(field) = table.optional(setting.name())? else { continue };
        added[setting] = match field.is_bare_number()
            && (settings::is_count(setting) || setting == Setting::MaxCodeSize)
        {
            true => settings::parse(setting, &field.u256()?.to_string())
                .map_err(|problem| field.refuse(problem))?,
            false => field.parse(|text| settings::parse(setting, text))?,
        };
        if added[Setting::Revision] < 2 && added != Settings::default() {
            return Err(field.refuse(NEEDS_REVISION_2));
        }
    }
    Ok(added)
}

fn refuse_open_keys(table: &Table<'_>) -> Result<(), BadInput> {
    for key in open::KEYS {
        if let Some(field) = table.optional(key)? {
            return Err(field.refuse("only open membership has this; leave it out"));
        }
    }
    Ok(())
}

fn read_base_fee(field: &Field<'_>, is_open: bool) -> Result<u64, BadInput> {
    match field.number(0..=u64::MAX)? {
        0 if is_open => Err(field.refuse(open::NO_FREE_GAS)),
        fee => Ok(fee),
    }
}

fn read_params(
    root: &Field<'_>,
    table: &Table<'_>,
    protocol: Protocol,
    seats: u64,
) -> Result<Params, BadInput> {
    Params::new(
        protocol,
        table.required("diameter")?.number(ranges::DIAMETER)?,
        seats,
        table.required("fragments")?.number(ranges::FRAGMENTS)?,
        table.required("block_size")?.parse(quantity_in(ranges::BLOCK_SIZE))?.0,
    )
    .map_err(|error| root.refuse(error))
}

fn read_schedule(root: &Field<'_>, table: &Table<'_>, params: &Params) -> Result<Schedule, BadInput> {
    let start = Time(table.required("start_time")?.parse(scalar::unix_time)?.as_millis() as u64);
    let round = table.required("round")?.parse(quantity_in(ranges::ROUND))?;
    let field = table.required("slot_interval")?;
    let slot_interval = field.parse(quantity_in(ranges::SLOT_INTERVAL))?;
    ranges::check_slots_in_flight(params, round, slot_interval).map_err(|problem| field.refuse(problem))?;
    Schedule::new(start, round.0, slot_interval.0).map_err(|error| root.refuse(error))
}

fn read_epoch_slots(
    field: &Field<'_>,
    params: &Params,
    schedule: &Schedule,
    tau: Option<u64>,
) -> Result<u64, BadInput> {
    let slots = field.number(0..=u64::from(u32::MAX))?;
    ranges::check_epoch_slots(slots, params, schedule, tau)
        .map(|()| slots)
        .map_err(|problem| field.refuse(problem))
}
