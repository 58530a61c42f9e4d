//! Code that takes long for its gas, to see how slow a block can be.

use alloy_primitives::{Address, Bytes, hex};

use crate::{CallRequest, ChainConfig, GenesisAccount, Ledger, LedgerError};

const P256_GENERATOR: [u8; 64] = hex!(
    "6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"
    "4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5"
);
const SECP256K1_GENERATOR_X: [u8; 32] =
    hex!("79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798");
/// Below the order of each curve here, and with many bits set.
const SCALAR: [u8; 32] = [0x2f; 32];

/// Loops on the dearest precompiles, in a ledger of its own. The caller has the clock.
pub struct SlowWork {
    ledger: Ledger,
    /// Each kind's name, and its contract's input.
    kinds: Vec<(&'static str, Bytes)>,
}

impl SlowWork {
    /// It touches no disk.
    pub fn new() -> Result<Self, LedgerError> {
        let word = |number: u8| alloy_primitives::B256::with_last_byte(number).0;
        let power = |bytes: u8, exponent: u8| {
            let numbers = [vec![0xfb; bytes.into()], vec![0xff; exponent.into()], vec![0xfd; bytes.into()]];
            calling(0x05, [[word(bytes), word(exponent), word(bytes)].concat(), numbers.concat()].concat())
        };
        let kinds = [
            ("P256VERIFY", calling(0x100, [[SCALAR; 3].as_flattened(), &P256_GENERATOR].concat())),
            ("ECRECOVER", calling(0x01, [SCALAR, word(27), SECP256K1_GENERATOR_X, SCALAR].concat())),
            ("MODEXP", power(32, 32)),
            ("MODEXP", power(64, 8)),
            ("ECMUL", calling(0x07, [word(1), word(2), SCALAR].concat())),
            ("BLAKE2F", calling(0x09, [&[0, 0, 0xff, 0xff][..], &[0; 209]].concat())),
            ("BLS12_MAP_FP_TO_G1", calling(0x10, [word(0), SCALAR].concat())),
            ("BLS12_MAP_FP2_TO_G2", calling(0x11, [word(0), SCALAR, word(0), SCALAR].concat())),
        ];
        let account = |code: &Bytes| GenesisAccount { code: code.clone(), ..GenesisAccount::default() };
        let config = ChainConfig {
            chain_id: 1,
            gas_limit: u32::MAX.into(),
            base_fee: 0,
            min_gas_charge_percent: 0,
            allow_unprotected: false,
            timestamp: 0,
            network: Default::default(),
            max_payload_bytes: 0,
            alloc: kinds
                .iter()
                .enumerate()
                .map(|(kind, (_, (code, _)))| (address_of(kind), account(code)))
                .collect(),
            registry: None,
        };
        Ok(Self {
            ledger: Ledger::in_memory(config)?,
            kinds: kinds.map(|(name, (_, input))| (name, input)).into(),
        })
    }

    /// What each kind loops on.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.kinds.iter().map(|(name, _)| *name)
    }

    /// Uses `gas` up with the kind at this place among the [names](Self::names).
    pub fn run(&self, kind: usize, gas: u64) -> Result<(), LedgerError> {
        let input = self.kinds.get(kind).map(|(_, input)| input.clone()).unwrap_or_default();
        let request =
            CallRequest { to: Some(address_of(kind)), gas: Some(gas), input, ..CallRequest::default() };
        // It ends out of gas.
        let _ = self.ledger.snapshot()?.call(&request, 0);
        Ok(())
    }
}

fn address_of(kind: usize) -> Address {
    Address::repeat_byte(0x80 + kind as u8)
}

/// Code that passes its input to a precompile again and again, and that input.
fn calling(precompile: u16, input: Vec<u8>) -> (Bytes, Bytes) {
    // CALLDATACOPY(0, 0, CALLDATASIZE); loop: POP(STATICCALL(GAS, precompile, 0, CALLDATASIZE, 0, 0))
    let code =
        [&hex!("365f5f37" "5b" "5f5f365f" "61")[..], &precompile.to_be_bytes(), &hex!("5afa50" "600456")];
    (code.concat().into(), input.into())
}
