//! Two ledgers grow by payments to fresh addresses. Then they take turns at the same full blocks.

use std::time::Instant;

use alloy_consensus::SignableTransaction;
use alloy_consensus::TxEip1559;
use alloy_consensus::crypto::secp256k1::recover_signer;
use alloy_primitives::{Address, B256, U256, keccak256};
use bcube_ledger::{ChainConfig, ConfirmedSlot, GenesisAccount, Ledger};
use rayon::prelude::*;
use tempfile::TempDir;

use crate::gauges::median;
use crate::wallet::{Wallet, ether, payment};

const SENDERS: usize = 400;
const BLOCK_PAYMENTS: usize = 4000;
const FEW: usize = 100_000;
const MANY: usize = 10 * FEW;
const MEASURED_BLOCKS: usize = 7;

struct Chain<'a> {
    ledger: Ledger,
    senders: &'a [Wallet],
    payments: usize,
    _home: TempDir,
}

/// In microseconds for each payment.
struct Cost {
    admission: f64,
    execution: f64,
}

pub(crate) fn measure() {
    let senders: Vec<Wallet> = (0..SENDERS).map(wallet).collect();
    // The measured blocks add accounts too, so they are centred on the mark.
    let mut chains =
        [FEW, MANY].map(|accounts| Chain::grown(&senders, accounts - MEASURED_BLOCKS * BLOCK_PAYMENTS / 2));
    let pairs: Vec<[Cost; 2]> =
        (0..MEASURED_BLOCKS).map(|_| chains.each_mut().map(Chain::time_block)).collect();
    let report = |name: &str, part: fn(&Cost) -> f64| {
        let [few, many] = [0, 1].map(|side| median(pairs.iter().map(|pair| part(&pair[side])).collect()));
        let ratio = median(pairs.iter().map(|[few, many]| part(many) / part(few)).collect());
        println!("{name}: {few:.0} µs among {FEW} accounts, {many:.0} µs among {MANY}; ratio {ratio:.2}");
    };
    report("a payment", |cost| cost.admission + cost.execution);
    report("its execution and commit alone", |cost| cost.execution);
}

fn wallet(index: usize) -> Wallet {
    let (mut wallet, sample) =
        (Wallet { address: Address::ZERO, private_key: keccak256(index.to_be_bytes()) }, payment(0));
    wallet.address = recover_signer(&wallet.signature(&sample), sample.signature_hash()).unwrap();
    wallet
}

impl<'a> Chain<'a> {
    fn grown(senders: &'a [Wallet], accounts: usize) -> Self {
        let funded = GenesisAccount { balance: ether(1000), ..GenesisAccount::default() };
        let config = ChainConfig {
            chain_id: payment(0).chain_id,
            gas_limit: 100_000_000,
            base_fee: 0,
            min_gas_charge_percent: 0,
            allow_unprotected: false,
            timestamp: 0,
            network: B256::ZERO,
            max_payload_bytes: 500_000,
            alloc: senders.iter().map(|sender| (sender.address, funded.clone())).collect(),
            registry: None,
        };
        let home = TempDir::new().unwrap();
        let ledger = Ledger::open(&home.path().join("ledger"), config).unwrap();
        let mut chain = Self { ledger, senders, payments: 0, _home: home };
        while chain.payments < accounts {
            chain.sign_block().par_iter().for_each(|raw| _ = chain.ledger.submit(raw).unwrap());
            chain.confirm();
        }
        chain
    }

    fn time_block(&mut self) -> Cost {
        let per_payment = |since: Instant| since.elapsed().as_secs_f64() * 1e6 / BLOCK_PAYMENTS as f64;
        let (block, started) = (self.sign_block(), Instant::now());
        block.iter().for_each(|raw| _ = self.ledger.submit(raw).unwrap());
        let (admission, started) = (per_payment(started), Instant::now());
        self.confirm();
        Cost { admission, execution: per_payment(started) }
    }

    fn sign_block(&mut self) -> Vec<Vec<u8>> {
        let (numbers, senders) = (self.payments..self.payments + BLOCK_PAYMENTS, self.senders);
        self.payments = numbers.end;
        let sign = |number: usize| {
            let to = Address::from_word(keccak256(number.to_le_bytes())).into();
            let message =
                TxEip1559 { to, value: U256::ONE, gas_limit: 21_000, ..payment((number / SENDERS) as u64) };
            senders[number % SENDERS].sign(message)
        };
        numbers.into_par_iter().map(sign).collect()
    }

    fn confirm(&self) {
        let slot = self.ledger.next_slot();
        let applied = self.ledger.apply(ConfirmedSlot {
            slot,
            timestamp: slot,
            proposer: Address::ZERO,
            root: B256::ZERO,
            payload: Some(self.ledger.build_payload(slot).into()),
            struck: Vec::new(),
            record: Vec::new(),
        });
        assert_eq!(applied.unwrap().block.unwrap().transactions, BLOCK_PAYMENTS);
    }
}
