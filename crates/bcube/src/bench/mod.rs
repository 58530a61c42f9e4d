//! `bcube bench`: loads any Ethereum endpoint, and counts only what its blocks confirm.

mod chain;
mod load;
mod messages;
mod run;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use alloy_consensus::TxEnvelope;
use alloy_consensus::transaction::SignerRecoverable;
use alloy_eips::eip2718::Decodable2718;
use alloy_primitives::B256;
use anyhow::ensure;
use bcube_spec::input::quantity::{Millis, quantity_in};
use bcube_spec::input::scalar::number_in;
use serde_json::json;

use self::chain::{Chain, SignedTransaction};
use self::messages::Load;
use self::run::{Outcome, SendLimits};
use crate::client::NodeFlags;
use crate::home::{KeyFile, KeyKind, PasswordFlag, TEST_KEYS};
use crate::output::{note, print};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube bench                                      30 s of payments to a devnet
  bcube bench --transactions 20000 --load erc20
  bcube bench --rpc http://127.0.0.1:8545 --rate 500 --duration 5m --key funded.key --json

It pays from throwaway accounts, and what it gives them is not returned.";

const DEFAULT_DURATION: Millis = Millis(30_000);
/// So many are signed for each second, unless a rate or a count is given.
const DEFAULT_SUPPLY_PER_SECOND: u64 = 5000;
const MOST_TRANSACTIONS: u64 = 5_000_000;
const RECOVERY_SAMPLES: usize = 2000;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    node: NodeFlags,
    /// How long to send for. The wait for the last confirmation comes on top [default: 30s, or none with --transactions]
    #[arg(long, value_parser = quantity_in(Millis(1)..=Millis(86_400_000)))]
    duration: Option<Millis>,
    /// How many to sign beforehand [default: 5000 for each second, or as many as --rate needs]
    #[arg(long, value_name = "COUNT", value_parser = number_in(1..=MOST_TRANSACTIONS))]
    transactions: Option<u64>,
    /// The most to send in a second [default: no limit]
    #[arg(long, value_name = "COUNT", value_parser = number_in(1..=1_000_000u64))]
    rate: Option<u64>,
    /// The most that may be sent and not yet confirmed
    #[arg(long, value_name = "COUNT", default_value = "20000", value_parser = number_in(1..=MOST_TRANSACTIONS as usize))]
    window: usize,
    /// What each transaction sends to its fresh address
    #[arg(long, value_name = "KIND", default_value = "transfer")]
    load: Load,
    /// How many accounts send
    #[arg(long, value_name = "COUNT", default_value = "400", value_parser = number_in(1..=2000usize))]
    senders: usize,
    /// How many addresses are paid in turn [default: a fresh one each time]
    #[arg(long, value_name = "COUNT", value_parser = number_in(1..=MOST_TRANSACTIONS as usize))]
    payees: Option<usize>,
    /// How many transactions go in one request
    #[arg(long, value_name = "COUNT", default_value = "100", value_parser = number_in(1..=1000usize))]
    batch: usize,
    /// The key of the account that funds the senders [default: the first of the test mnemonic]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    password: PasswordFlag,
    /// Print the result as one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let funder = match &arguments.key {
        Some(file) => B256::from(
            KeyFile::read(file)?.open(KeyKind::Account, arguments.password.read()?.as_ref())?.secret,
        ),
        None => TEST_KEYS[0],
    };
    let duration = arguments.duration.or(arguments.transactions.is_none().then_some(DEFAULT_DURATION));
    let supply = arguments.rate.unwrap_or(DEFAULT_SUPPLY_PER_SECOND) * duration.map_or(0, |it| it.0);
    let count = arguments.transactions.unwrap_or(supply.div_ceil(1000).min(MOST_TRANSACTIONS)) as usize;

    let chain = Chain::connect(&arguments.node.endpoint()?)?;
    note("Funding the senders, and signing…");
    let transactions = load::prepare(
        arguments.load,
        &chain,
        funder,
        arguments.senders.min(count),
        arguments.payees.unwrap_or(count),
        count,
    )?;
    let recovery = time_recovery(&transactions)?;
    note(format!("Sending up to {count} transactions…"));
    let limits = SendLimits {
        batch: arguments.batch,
        window: arguments.window,
        rate: arguments.rate,
        duration: duration.map(Millis::duration),
    };
    let outcome = run::send_and_follow(&chain, &transactions, &limits)?;
    chain.check_success(transactions[..outcome.sent].last().filter(|_| outcome.is_whole()))?;
    print(report(&outcome, recovery, arguments.json))?;
    ensure!(
        outcome.is_whole(),
        "{} of {} transactions were never confirmed",
        outcome.sent - outcome.latencies.len(),
        outcome.sent
    );
    Ok(())
}

/// The median time that this machine takes to recover a sender. No node can spend less on a transaction.
fn time_recovery(transactions: &[SignedTransaction]) -> anyhow::Result<Duration> {
    let time = |signed: &SignedTransaction| {
        let (transaction, start) = (TxEnvelope::decode_2718_exact(&signed.raw)?, Instant::now());
        transaction.recover_signer()?;
        Ok(start.elapsed())
    };
    let mut times =
        transactions.iter().take(RECOVERY_SAMPLES).map(time).collect::<anyhow::Result<Vec<_>>>()?;
    times.sort_unstable();
    Ok(times.get(times.len() / 2).copied().unwrap_or_default())
}

fn report(outcome: &Outcome, recovery: Duration, as_json: bool) -> String {
    let Outcome { sent, refusals, elapsed, latencies } = outcome;
    let (confirmed, seconds) = (latencies.len(), elapsed.as_secs_f64());
    let per_second = if confirmed == 0 { 0.0 } else { confirmed as f64 / seconds };
    let [median, p99] = [50, 99].map(|percent| {
        latencies.get((confirmed * percent).div_ceil(100).saturating_sub(1)).map(Duration::as_secs_f64)
    });
    if as_json {
        let latency = json!({"median": median, "p99": p99});
        return json!({"confirmed_per_s": per_second, "latency_s": latency, "sent": sent, "confirmed": confirmed, "refusals": refusals, "elapsed_s": seconds, "recovery_s": recovery.as_secs_f64()}).to_string();
    }
    format!(
        "{confirmed} of {sent} confirmed in {seconds:.1} s: {per_second:.0} a second\n\
         from sending to the block: {:.2} s median, {:.2} s at the 99th percentile\n\
         {refusals} refusals by a full pool, each sent again",
        median.unwrap_or(f64::NAN),
        p99.unwrap_or(f64::NAN)
    )
}
