//! Reading, checking and writing `genesis.json`.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::{Params, Protocol, Time};
use serde_json::{Value, json};

use super::bandwidth::Upload;
use super::{DEFAULT_CONNECT_BOUND_ROUNDS, FORK, Genesis, MEMBERSHIPS, Open, Validator, alloc, open, ranges};
use crate::input::quantity::{Millis, Size, quantity_in};
use crate::input::{BadInput, Document, Field, Table, scalar};

const VERSION: u32 = 1;
const KEYS: [&str; 21] = [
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
    "require_online",
    "connect_bound",
    "epoch_slots",
    "fork",
    "gas_limit",
    "base_fee",
    "min_gas_charge_percent",
    "allow_unprotected_transactions",
    "alloc",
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
        let table = root.versioned_table(VERSION, &[&KEYS[..], &open::KEYS[..]].concat())?;
        let is_open = table.required("membership")?.parse(|text| scalar::choice(text, &MEMBERSHIPS))?;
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
        let genesis = Self {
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
        };
        genesis.check_stake(&table.required("validators")?)?;
        Ok(genesis)
    }

    /// Refuses values that a node would refuse in a file.
    pub fn check(&self) -> Result<(), BadInput> {
        Self::from_document(&Document::from_json("genesis", &self.to_json().to_string())?).map(drop)
    }

    fn check_stake(&self, validators: &Field<'_>) -> Result<(), BadInput> {
        let Some(Open { minimum_stake, .. }) = self.open else { return Ok(()) };
        let mut accounts = self.validators.iter().filter_map(|validator| self.alloc.get(&validator.owner));
        if accounts.any(|account| account.balance >= minimum_stake) {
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
            "alloc": alloc::to_json(&self.alloc),
        });
        if let Some(open) = &self.open {
            open.write(self.params.seats(), &mut file);
        }
        file
    }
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
        0 if is_open => Err(field.refuse("0 would let anyone register validators for free; give at least 1")),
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
    let least = least_epoch_slots(params, schedule.round_ms(), schedule.slot_ms(), tau);
    let need = match tau {
        None => format!("last twice a slot's {} rounds", params.steps()),
        Some(_) => "leave a quarter of its time to the search for a beacon".into(),
    };
    match field.number(0..=u64::from(u32::MAX))? {
        slots if slots >= least => Ok(slots),
        slots => {
            Err(field.refuse(format!("{slots} is too few, as an epoch must {need}; give at least {least}")))
        }
    }
}
