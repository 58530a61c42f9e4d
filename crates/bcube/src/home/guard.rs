//! The files that guard the RPC port: a certificate, its key, and tokens. No message repeats what is in them.

use std::fmt;
use std::path::{Path, PathBuf};

use bcube_node::rpc::Guard;
use bcube_spec::input::{BadInput, Table, read_text};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

const SHORTEST_TOKEN: usize = 16;

/// Each is relative to the home.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct GuardConfig {
    /// The certificate and its key.
    pub tls: Option<[PathBuf; 2]>,
    pub token_file: Option<PathBuf>,
}

impl GuardConfig {
    pub(super) fn read(table: &Table<'_>) -> Result<Self, BadInput> {
        let has_tls = table.optional("rpc_certificate")?.or(table.optional("rpc_private_key")?).is_some();
        let path = |key| table.required(key)?.parse(str::parse);
        Ok(Self {
            tls: if has_tls { Some([path("rpc_certificate")?, path("rpc_private_key")?]) } else { None },
            token_file: table.read_optional("rpc_token_file", |field| field.parse(str::parse))?,
        })
    }

    pub(super) fn load_tokens(&self, home: &Path, guard: &Guard) -> Result<(), BadInput> {
        let Some(file) = &self.token_file else { return Ok(()) };
        guard.set_tokens(
            read_tokens(&secret_file(home.join(file), "rpc_token_file")?)?.iter().map(String::as_str),
        );
        Ok(())
    }

    /// `loaded` is the chain that `guard` has.
    pub(super) fn load_certificate(
        &self,
        home: &Path,
        guard: &Guard,
        loaded: &mut Vec<CertificateDer<'static>>,
    ) -> Result<(), BadInput> {
        let Some([certificate, key]) =
            self.tls.as_ref().map(|files| files.each_ref().map(|it| home.join(it)))
        else {
            return Ok(());
        };
        let chain = read_certificates(&certificate)?;
        if chain == *loaded {
            return Ok(());
        }
        let key = secret_file(key, "rpc_private_key")?;
        let secret = PrivateKeyDer::from_pem_slice(read_text(&key)?.as_bytes()).map_err(|_| {
            BadInput::new(key.display(), "it has no private key in PEM, or only an encrypted one")
        })?;
        guard.set_certificate(chain.clone(), secret).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => BadInput::new(
                key.display(),
                format!("it is not the key of the first certificate in {}", certificate.display()),
            ),
            rustls::Error::InvalidCertificate(_) => BadInput::new(certificate.display(), error),
            _ => BadInput::new(key.display(), error),
        })?;
        *loaded = chain;
        Ok(())
    }
}

/// The secret itself may have been given in place of its path, so a refusal names only the key. A pipe could be read
/// only once.
fn secret_file(path: PathBuf, key: &str) -> Result<PathBuf, BadInput> {
    path.is_file()
        .then_some(path)
        .ok_or_else(|| BadInput::new(key, "no regular file has this path; give one's path"))
}

pub(crate) fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, BadInput> {
    let chain = Result::<Vec<_>, _>::from_iter(CertificateDer::pem_slice_iter(read_text(path)?.as_bytes()));
    let problem =
        "it has no certificate in PEM, which starts with -----BEGIN CERTIFICATE-----, or a damaged one";
    chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| BadInput::new(path.display(), problem))
}

/// One on each line, before any `#` that starts a word.
pub(crate) fn read_tokens(path: &Path) -> Result<Vec<String>, BadInput> {
    let mut tokens = Vec::new();
    for (number, line) in (1..).zip(read_text(path)?.lines()) {
        let refuse = |problem: &str| BadInput::new(format!("{}: line {number}", path.display()), problem);
        match Vec::from_iter(line.split_whitespace().take_while(|word| !word.starts_with('#')))[..] {
            [] => {}
            [token]
                if !token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~+/=".contains(&byte)) =>
            {
                return Err(refuse("a token has only letters, digits and -._~+/=, and no quotes"));
            }
            [token] if token.len() < SHORTEST_TOKEN => {
                return Err(refuse(&format!(
                    "a token has at least {SHORTEST_TOKEN} characters; make one with `openssl rand -hex 32`"
                )));
            }
            [token] => tokens.push(token.into()),
            _ => {
                return Err(refuse(
                    "it has several words; give one token on each line, and start a comment with #",
                ));
            }
        }
    }
    Ok(tokens)
}

/// Its lines of the file.
impl fmt::Display for GuardConfig {
    fn fmt(&self, file: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = |path: &PathBuf| toml::Value::from(path.display().to_string());
        if let Some([certificate, key]) = self.tls.as_ref().map(|files| files.each_ref().map(text)) {
            writeln!(
                file,
                "\n# It serves https:// and wss://.\nrpc_certificate = {certificate}\nrpc_private_key = {key}"
            )?;
        }
        self.token_file.iter().try_for_each(|path| {
            writeln!(
                file,
                "\n# It serves only clients with a token from here.\nrpc_token_file = {}",
                text(path)
            )
        })
    }
}
