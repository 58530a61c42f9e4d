//! An RPC port with TLS and tokens.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};

use crate::harness::{CALM, Run, Site, assert_refused, bcube, reserved_port, text, wait_for};
use crate::operator::{Operator, get};

const TOKEN: &str = "first-0123456789abcdef";
const OTHER_TOKEN: &str = "other-0123456789abcdef";

/// Writes a certificate for 127.0.0.1 and its key into `home`, and its issuer's to `ca`.
fn issue(home: &Path, ca: &Path) {
    let [ca_key, key] = [(); 2].map(|()| KeyPair::generate().unwrap());
    let mut issuer = CertificateParams::default();
    issuer.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    issuer.distinguished_name.push(rcgen::DnType::CommonName, text(ca));
    let issuer = issuer.self_signed(&ca_key).unwrap();
    let own =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &issuer, &ca_key).unwrap();
    fs::write(ca, issuer.pem()).unwrap();
    fs::write(home.join("tls.key"), key.serialize_pem()).unwrap();
    // As Windows saves it.
    fs::write(home.join("tls.crt"), format!("\u{FEFF}{}", own.pem().replace('\n', "\r\n"))).unwrap();
}

#[test]
fn every_command_reaches_a_guarded_port_and_each_wrong_credential_is_named_but_never_shown() {
    let site = Site::new();
    let [own] = Operator::found(site.path(), [("own", &[])], &format!("{CALM} --start-in 1s"));
    let (home, port) = (&own.node.home, reserved_port());
    let [ca, new_ca, token, other] =
        ["ca.crt", "new-ca.crt", "token", "other"].map(|name| site.path().join(name));
    issue(home, &ca);
    fs::write(home.join("tokens"), format!("# ours\r\n {TOKEN}  # the operator's\r\n\r\n")).unwrap();
    fs::write(&token, TOKEN).and_then(|()| fs::write(&other, OTHER_TOKEN)).unwrap();
    let monitoring = port.local_addr().unwrap();
    own.configure(&format!(
        "rpc_certificate = 'tls.crt'\nrpc_private_key = 'tls.key'\nrpc_token_file = 'tokens'\nmonitoring = '{monitoring}'"
    ));
    let node = Run::start(bcube(&["node", "--home", own.home()]).env("RUST_LOG", "debug"));
    wait_for("health", || get(&format!("http://{monitoring}/health")).filter(|(status, _)| *status == 200));
    assert!(get(&format!("http://{monitoring}/metrics")).unwrap().1.contains("bcube_"));
    assert_eq!(get(&format!("http://{monitoring}/")).unwrap().0, 404);
    assert_eq!(get(&own.node.rpc).unwrap(), (400, "This port serves only https:// and wss://.\r\n".into()));

    let mut outputs = String::new();
    let mut run = |command: &[&str], scheme: &str, ca: Option<&Path>, token: Option<&Path>| {
        let mut command = bcube(command);
        command.args(["--rpc", &own.node.rpc.replace("http", scheme)]).env("SSL_CERT_FILE", &new_ca);
        ca.map(|file| command.arg("--rpc-ca").arg(file));
        token.map(|file| command.arg("--rpc-token-file").arg(file));
        let mut run = Run::start(&mut command);
        let is_done = run.wait().success();
        outputs += &(run.stdout() + &run.stderr());
        if is_done { Ok(()) } else { Err(run.stderr()) }
    };
    let key = home.join("keys/owner.key");
    let bench = ["bench", "--transactions", "2", "--key", text(&key)];
    run(&bench, "wss", Some(&ca), Some(&token)).unwrap();
    for scheme in ["https", "wss"] {
        for command in [&["status"][..], &["validators", "list"], &["upgrade", "list"]] {
            run(command, scheme, Some(&ca), Some(&token)).unwrap();
        }
        assert!(run(&["status"], scheme, Some(&ca), None).unwrap_err().contains("it needs a token"));
        assert!(
            run(&["status"], scheme, Some(&ca), Some(&other))
                .unwrap_err()
                .contains("does not accept the token")
        );
    }
    assert!(run(&["status"], "http", None, None).unwrap_err().contains("write https://"));
    for command in [&["status"][..], &["doctor"], &["upgrade", "list"], &["recover"]] {
        let mut run = Run::start(bcube(command).args(["--home", own.home()]));
        run.wait();
        assert!(
            !run.stderr().contains("no answer") && !run.stdout().contains("no answer"),
            "{}",
            run.stderr()
        );
    }
    Run::expect(0, &["status", "--home", own.home()]);

    // The system's roots now have the new issuer.
    issue(home, &new_ca);
    fs::write(home.join("tokens"), OTHER_TOKEN).unwrap();
    wait_for("the new certificate and token", || run(&["status"], "https", None, Some(&other)).ok());
    assert!(run(&["status"], "https", None, Some(&token)).unwrap_err().contains("does not accept the token"));
    for scheme in ["https", "wss"] {
        let refusal = run(&["status"], scheme, Some(&ca), Some(&other)).unwrap_err();
        assert!(refusal.contains("invalid peer certificate") && refusal.contains("--rpc-ca"), "{refusal}");
    }
    let secret = fs::read_to_string(home.join("tls.key")).unwrap();
    for secret in [TOKEN, OTHER_TOKEN, secret.lines().nth(1).unwrap()] {
        assert!(!outputs.contains(secret) && !node.stderr().contains(secret));
    }
    drop(node);

    let start = ["node", "--home", own.home()];
    fs::write(home.join("tls.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    assert_refused(&start, &["tls.key: it is not the key of the first certificate in", "tls.crt"]);
    let mut run = Run::start(bcube(&start).env("BCUBE_RPC_PRIVATE_KEY", &secret));
    assert!(run.wait().code() == Some(2) && run.stderr().contains("rpc_private_key: no regular file"));
    assert!(!run.stderr().contains("BEGIN"));
    fs::write(home.join("tls.crt"), "a certificate").unwrap();
    assert_refused(&start, &["tls.crt: it has no certificate in PEM"]);
    fs::write(home.join("tokens"), format!("{TOKEN}\nhunter2")).unwrap();
    let refusal = Run::expect(2, &start).stderr();
    assert!(
        refusal.contains("tokens: line 2: a token has at least 16") && !refusal.contains("hunter2"),
        "{refusal}"
    );
}

#[test]
fn only_health_is_served_without_a_token_and_revoking_one_closes_its_websocket() {
    let site = Site::new();
    let [own] = Operator::found(site.path(), [("own", &[])], &format!("{CALM} --start-in 1h"));
    let (_node, tokens) = (own.start(), own.node.home.join("tokens"));
    fs::write(&tokens, TOKEN).unwrap();
    own.configure("rpc_token_file = 'tokens'");
    let status = |path: &str| get(&format!("{}{path}", own.node.rpc)).unwrap().0;
    wait_for("the port to close", || (status("/") == 401).then_some(()));
    assert_eq!(["/metrics", "/page/main.js", "/health"].map(status), [401, 401, 200]);
    let with_password = |password| get(&own.node.rpc.replace("//", &format!("//me:{password}@"))).unwrap().0;
    assert_eq!([TOKEN, OTHER_TOKEN].map(with_password), [200, 401]);

    let upgrade = |path: &str, token: &str| {
        let mut socket = TcpStream::connect(own.node.rpc.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(50))).unwrap();
        let head = format!(
            "GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nAuthorization: Bearer {token}\r\n\r\n"
        );
        let mut line = [0; 12];
        socket.write_all(head.as_bytes()).and_then(|()| socket.read_exact(&mut line)).unwrap();
        (String::from_utf8_lossy(&line[9..]).into_owned(), socket)
    };
    assert_eq!(upgrade("/health", OTHER_TOKEN).0, "401");
    let (code, mut socket) = upgrade("/", TOKEN);
    assert_eq!(code, "101");
    // A mistake in the config neither opens the port nor holds the revocation up.
    own.edit_config(|config| config.replace("rpc_token_file = 'tokens'", ""));
    fs::write(&tokens, "").unwrap();
    socket.read_to_end(&mut Vec::new()).unwrap();
    assert_eq!((status("/"), with_password(TOKEN)), (401, 401));
}
