//! Encrypted keys: EIP-2335 for BLS, and Ethereum's version 3 for accounts.

use aes::Aes128;
use alloy_primitives::keccak256;
use bcube_spec::input::{BadInput, Field, Table, scalar};
use ctr::Ctr128BE;
use ctr::cipher::{KeyIvInit, StreamCipher};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::key_kind::KeyKind;
use super::password::Password;
use super::secrets::random_secret;

const CIPHER: &str = "aes-128-ctr";
/// The cost that both standards suggest: 256 MiB and about a second.
const LOG_N: u8 = 18;
/// Four times the usual memory, and sixteen times the work. A file must not be able to hang the node.
const MOST_SCRYPT_BLOCKS: u64 = 1 << 23;
const MOST_SCRYPT_WORK: u64 = 1 << 25;
const MOST_PBKDF2_ROUNDS: u32 = 1 << 24;

pub(super) struct Keystore {
    pub kind: KeyKind,
    /// The BLS key or the account that the file claims to hold, in hex.
    pub public: Option<String>,
    derivation: Derivation,
    salt: Vec<u8>,
    iv: [u8; 16],
    ciphertext: Vec<u8>,
    checksum: [u8; 32],
}

enum Derivation {
    Scrypt(scrypt::Params),
    Pbkdf2 { rounds: u32 },
}

impl Keystore {
    /// `None` if the object is no keystore.
    pub(super) fn read(root: &Field<'_>) -> Result<Option<Self>, BadInput> {
        let table = root.foreign_table()?;
        let Some(crypto) = table.optional("crypto")?.or(table.optional("Crypto")?) else { return Ok(None) };
        let crypto = crypto.foreign_table()?;
        let kinds = [("3", KeyKind::Account), ("4", KeyKind::Bls)];
        let kind = table.required("version")?.parse(|text| scalar::choice(text, &kinds))?;
        // The two formats have the same parts in other places.
        let part = |bls: [&str; 2], account: &str| match kind {
            KeyKind::Bls => crypto.required(bls[0])?.foreign_table()?.required(bls[1]),
            _ => crypto.required(account),
        };
        part(["cipher", "function"], "cipher")?.parse(|text| scalar::choice(text, &[(CIPHER, ())]))?;
        let parameters = part(["kdf", "params"], "kdfparams")?.foreign_table()?;
        let (ciphertext, public_key) = (
            part(["cipher", "message"], "ciphertext")?,
            if kind == KeyKind::Bls { "pubkey" } else { "address" },
        );
        let keystore = Self {
            kind,
            public: table.read_optional(public_key, |field| field.parse(scalar::hex_bytes))?.map(hex::encode),
            derivation: Derivation::read(&part(["kdf", "function"], "kdf")?, &parameters)?,
            salt: parameters.required("salt")?.parse(scalar::hex_bytes)?,
            iv: part(["cipher", "params"], "cipherparams")?
                .foreign_table()?
                .required("iv")?
                .parse(scalar::hex_array)?,
            ciphertext: ciphertext.parse(scalar::hex_bytes)?,
            checksum: part(["checksum", "message"], "mac")?.parse(scalar::hex_array)?,
        };
        if !(1..=32).contains(&keystore.ciphertext.len()) {
            return Err(ciphertext.refuse("it holds no key, which has 32 bytes"));
        }
        Ok(Some(keystore))
    }

    /// `None` if the password is wrong, or the file is damaged.
    pub(super) fn open(&self, password: &Password) -> Option<[u8; 32]> {
        // ethers normalises a password, and geth does not.
        let mut spellings = Vec::from_iter(
            password.spellings().flat_map(|text| [text.into(), String::from_iter(text.nfkc())]),
        );
        spellings.dedup();
        let mut keys = spellings.iter().map(|text| self.derive(text));
        let key = keys.find(|key| self.checksum_with(key) == self.checksum)?;
        // Early versions of geth dropped a key's leading zeros.
        let mut secret = [0; 32];
        let stored = &mut secret[32 - self.ciphertext.len()..];
        stored.copy_from_slice(&self.ciphertext);
        apply_cipher(&key, self.iv, stored);
        Some(secret)
    }

    /// The file for `secret`, whose BLS key or account is `public`.
    pub(super) fn seal(
        kind: KeyKind,
        secret: &[u8; 32],
        public: &[u8],
        password: &Password,
    ) -> anyhow::Result<Value> {
        let (salt, random) = (random_secret()?.to_vec(), random_secret()?);
        let iv = std::array::from_fn(|at| random[at]);
        let id = uuid::Builder::from_random_bytes(std::array::from_fn(|at| random[16 + at]))
            .into_uuid()
            .to_string();
        let derivation = Derivation::Scrypt(scrypt::Params::new(LOG_N, 8, 1).map_err(anyhow::Error::msg)?);
        let mut keystore =
            Self { kind, public: None, derivation, salt, iv, ciphertext: secret.into(), checksum: [0; 32] };
        let key = keystore.derive(password.text());
        apply_cipher(&key, iv, &mut keystore.ciphertext);

        let (checksum, ciphertext) =
            (hex::encode(keystore.checksum_with(&key)), hex::encode(&keystore.ciphertext));
        let parameters =
            json!({"dklen": 32, "n": 1 << LOG_N, "r": 8, "p": 1, "salt": hex::encode(&keystore.salt)});
        let (iv, public) = (json!({"iv": hex::encode(iv)}), hex::encode(public));
        Ok(match kind {
            KeyKind::Bls => json!({"version": 4, "uuid": id, "pubkey": public, "path": "", "crypto": {
                "kdf": {"function": "scrypt", "params": parameters, "message": ""},
                "checksum": {"function": "sha256", "params": {}, "message": checksum},
                "cipher": {"function": CIPHER, "params": iv, "message": ciphertext}}}),
            _ => json!({"version": 3, "id": id, "address": public, "crypto": {
                "kdf": "scrypt", "kdfparams": parameters, "mac": checksum,
                "cipher": CIPHER, "cipherparams": iv, "ciphertext": ciphertext}}),
        })
    }

    fn derive(&self, password: &str) -> [u8; 32] {
        let password: String = match self.kind {
            KeyKind::Bls => password.nfkd().filter(|symbol| !symbol.is_control()).collect(),
            _ => password.into(),
        };
        let mut key = [0; 32];
        match &self.derivation {
            // Its only error is an output that is empty or huge.
            Derivation::Scrypt(parameters) => {
                _ = scrypt::scrypt(password.as_bytes(), &self.salt, parameters, &mut key)
            }
            Derivation::Pbkdf2 { rounds } => {
                pbkdf2::pbkdf2_hmac::<Sha256>(password.as_bytes(), &self.salt, *rounds, &mut key)
            }
        }
        key
    }

    fn checksum_with(&self, key: &[u8; 32]) -> [u8; 32] {
        let covered = [&key[16..], &self.ciphertext].concat();
        if self.kind == KeyKind::Bls { Sha256::digest(covered).into() } else { keccak256(covered).0 }
    }
}

impl Derivation {
    fn read(function: &Field<'_>, parameters: &Table<'_>) -> Result<Self, BadInput> {
        if !function.parse(|text| scalar::choice(text, &[("scrypt", true), ("pbkdf2", false)]))? {
            parameters.required("prf")?.parse(|text| scalar::choice(text, &[("hmac-sha256", ())]))?;
            return Ok(Self::Pbkdf2 { rounds: parameters.required("c")?.number(1..=MOST_PBKDF2_ROUNDS)? });
        }
        let cost = parameters.required("n")?;
        let n = cost.number(2..=MOST_SCRYPT_BLOCKS)?;
        if !n.is_power_of_two() {
            return Err(cost.refuse("it must be a power of 2"));
        }
        let r = parameters.required("r")?.number(1..=(MOST_SCRYPT_BLOCKS / n).min(1024))?;
        let p = parameters.required("p")?.number(1..=(MOST_SCRYPT_WORK / n / r).min(1024))?;
        scrypt::Params::new(n.ilog2() as u8, r as u32, p as u32)
            .map(Self::Scrypt)
            .map_err(|error| cost.refuse(error))
    }
}

fn apply_cipher(key: &[u8; 32], iv: [u8; 16], bytes: &mut [u8]) {
    let key: [u8; 16] = std::array::from_fn(|at| key[at]);
    Ctr128BE::<Aes128>::new(&key.into(), &iv.into()).apply_keystream(bytes);
}

#[cfg(test)]
mod tests {
    use std::{env, fs};

    use super::*;
    use bcube_spec::input::Document;

    fn read(file: &Value) -> Result<Keystore, BadInput> {
        Keystore::read(&Document::from_json("key", &file.to_string()).unwrap().root()).map(Option::unwrap)
    }

    #[test]
    fn a_sealed_key_opens_with_its_password_alone_and_a_ruinous_cost_is_refused() {
        let mut file = Keystore::seal(KeyKind::Account, &[7; 32], &[1; 20], &Password::new("right")).unwrap();
        assert_eq!(file["id"].as_str().unwrap().parse::<uuid::Uuid>().unwrap().get_version_num(), 4);
        let keystore = read(&file).unwrap();
        assert_eq!(keystore.open(&Password::new(" right ")), Some([7; 32]));
        assert_eq!(keystore.open(&Password::new("ʳight")), Some([7; 32]), "as ethers would have sealed it");
        assert_eq!(keystore.open(&Password::new("wrong")), None);
        for (key, value) in [("p", 17), ("r", 33), ("n", 1 << 24), ("n", 1000)] {
            file["crypto"]["kdfparams"][key] = json!(value);
            assert!(read(&file).err().unwrap().to_string().contains(&format!("kdfparams.{key}: ")));
        }
    }

    #[test]
    #[ignore = "reads the shared vectors"]
    fn shared_keystores_of_both_standards_open() {
        let vector = |name: &str| -> Value {
            serde_json::from_slice(
                &fs::read(format!("{}/vectors/{name}.json", env::var("BCUBE_SHARED").unwrap())).unwrap(),
            )
            .unwrap()
        };
        let open = |file: &Value, password: &str| {
            hex::encode(read(file).unwrap().open(&Password::new(password)).unwrap())
        };
        let accounts = vector("keystore-v3");
        assert_eq!(accounts.as_object().unwrap().len(), 5);
        for case in accounts.as_object().unwrap().values() {
            assert_eq!(open(&case["json"], case["password"].as_str().unwrap()), case["priv"]);
        }
        for name in ["keystore-eip2335/scrypt", "keystore-eip2335/pbkdf2"] {
            let secret = "000000000019d6689c085ae165831e934ff763ae46a2a6c172b3f1b60a8ce26f";
            assert_eq!(open(&vector(name), "𝔱𝔢𝔰𝔱𝔭𝔞𝔰𝔰𝔴𝔬𝔯𝔡🔑"), secret);
        }
    }
}
