//! `bcube keys`: makes, imports, encrypts and shows keys. It never prints a secret.

use std::path::{Path, PathBuf};

use bcube_spec::input::BadInput;
use serde_json::{Value, json};

use crate::home::{Home, Key, KeyFile, KeyKind, Password, PasswordFlag};
use crate::output::{note, plain, print};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube keys show --home alice
  bcube keys new --kind account --out treasury.json --password-file password.txt
  bcube keys import keystore.json --home alice --password-file password.txt    before `bcube init`
  bcube keys encrypt --home alice --password-file password.txt";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    password: PasswordFlag,
    /// Print the keys' public halves as one JSON value
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a key in a file of its own, encrypted if there is a password
    New {
        #[arg(long)]
        kind: KeyKind,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Copy a key into a home, encrypted if there is a password. No key is replaced
    Import {
        /// An EIP-2335 or version 3 keystore, or 64 hex digits
        file: PathBuf,
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// Needed unless the file is a keystore, or has the name that a home gives it
        #[arg(long)]
        kind: Option<KeyKind>,
        /// The keystore's own password [default: --password-file]
        #[arg(long, value_name = "FILE")]
        from_password_file: Option<PathBuf>,
    },
    /// Show the public halves of a home's keys, or of one file. With a password, check that it opens them
    Show {
        #[arg(required_unless_present = "home", conflicts_with = "home")]
        file: Option<PathBuf>,
        #[arg(long, value_name = "DIR")]
        home: Option<PathBuf>,
        /// Needed for a file that is no keystore
        #[arg(long, requires = "file")]
        kind: Option<KeyKind>,
    },
    /// Encrypt a home's plain BLS and owner keys. Its node then needs --password-file
    Encrypt {
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
    },
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let password = arguments.password.read()?;
    let files = match &arguments.command {
        Command::New { kind, out } => {
            if out.exists() {
                return Err(
                    BadInput::new(format!("--out {}", out.display()), "it exists; give a new name").into()
                );
            }
            Key::random(*kind)?.write_new(out, password.as_ref())?;
            vec![(*kind, out.clone())]
        }
        Command::Import { file, home, kind, from_password_file } => {
            let theirs = from_password_file.as_deref().map(Password::read).transpose()?.or(password.clone());
            let key = KeyFile::read(file)?.open(kind_of(file, *kind)?, theirs.as_ref())?;
            vec![(key.kind, import(&key, &Home::new(home).with_password(password.clone()))?)]
        }
        Command::Show { file: Some(file), kind, .. } => vec![(kind_of(file, *kind)?, file.clone())],
        Command::Show { home, .. } => files_of(&home.clone().unwrap_or_default())?,
        Command::Encrypt { home } => {
            let missing =
                || BadInput::new("--password-file", "it is missing; give the password to encrypt with");
            encrypt(&files_of(home)?, password.as_ref().ok_or_else(missing)?)?;
            files_of(home)?
        }
    };
    show(&files, password.as_ref(), arguments.json)
}

fn files_of(home: &Path) -> Result<Vec<(KeyKind, PathBuf)>, BadInput> {
    let none =
        || BadInput::new(format!("--home {}", home.display()), "it has no keys; make them with `bcube init`");
    Some(Home::existing(home)?.keys().files()).filter(|files| !files.is_empty()).ok_or_else(none)
}

fn kind_of(file: &Path, given: Option<KeyKind>) -> Result<KeyKind, BadInput> {
    let unknown = || {
        BadInput::new(
            "--kind",
            format!("{} does not say what it is; give bls, account or network", file.display()),
        )
    };
    let by_name = KeyKind::by_file_name(file);
    given.or(KeyFile::read(file)?.encrypted_kind()).or(by_name).ok_or_else(unknown)
}

fn import(key: &Key, home: &Home) -> anyhow::Result<PathBuf> {
    for (kind, path) in home.keys().files().into_iter().filter(|(kind, _)| *kind == key.kind) {
        if KeyFile::read(&path)?.public(kind, None).is_ok_and(|public| public == key.public) {
            note("the home has this key already");
            return Ok(path);
        }
        if kind != KeyKind::Bls {
            return Err(BadInput::new(path.display(), "it holds another key; move it away first").into());
        }
    }
    home.keys().add(key)
}

fn encrypt(files: &[(KeyKind, PathBuf)], password: &Password) -> anyhow::Result<()> {
    let mut plain_keys = Vec::new();
    // All are opened first, so that a home never ends up with two passwords.
    for (kind, path) in files.iter().filter(|(kind, _)| *kind != KeyKind::Network) {
        let file = KeyFile::read(path)?;
        let key = file.open(*kind, Some(password))?;
        plain_keys.extend(file.encrypted_kind().is_none().then_some((key, path)));
    }
    plain_keys.iter().try_for_each(|(key, path)| key.write_over(path, Some(password)))?;
    note("start the node again with --password-file; without it, it can't sign from the next epoch on");
    Ok(())
}

fn show(files: &[(KeyKind, PathBuf)], password: Option<&Password>, as_json: bool) -> anyhow::Result<()> {
    let (mut values, mut lines) = (Vec::new(), Vec::new());
    for (kind, path) in files {
        let file = KeyFile::read(path)?;
        let (public, is_encrypted, path) =
            (file.public(*kind, password)?, file.encrypted_kind().is_some(), path.to_string_lossy());
        let form = if is_encrypted { "encrypted" } else { "plain" };
        lines.push(plain(&format!("{path} ({form}): {} {public}", kind.public_name())));
        values.push(json!({"file": path, "encrypted": is_encrypted, kind.public_name(): public}));
    }
    print(if as_json { Value::from(values).to_string() } else { lines.join("\n") })?;
    Ok(())
}
