//! Making certificates, and reading what the gateway says of them.

use std::process::Command;

use mcptt_tests::{Builder, PATIENCE, Rig, Site};

pub(crate) const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
pub(crate) const P384: &str = "ec -pkeyopt ec_paramgen_curve:P-384";
pub(crate) const P521: &str = "ec -pkeyopt ec_paramgen_curve:P-521";
pub(crate) const NAMED: &str = "subjectAltName=DNS:gw.fire.example";

/// Shell functions. Each takes the name of its files first; `$KEY`, `$SIGN` and `$CN` change what it makes.
const FUNCTIONS: &str = r#"
set -e; umask 077
request() { openssl req -new -newkey $KEY -nodes -keyout $1.key -subj "/CN=${CN:-$1}" -out $1.csr; }
selfsigned() {
    n=$1; shift; for e; do set -- "$@" -addext "$e"; shift; done
    openssl req -x509 -newkey $KEY -nodes -keyout $n.key -subj "/CN=${CN:-$n}" -days 90 $SIGN -out $n.pem "$@"
}
issue() {
    n=$1 by=$2; shift 2; request $n; printf '%s\n' basicConstraints=CA:FALSE "$@" > $n.ext
    openssl x509 -req -in $n.csr -CA $by.pem -CAkey $by.key -days ${DAYS:-90} $SIGN -extfile $n.ext -out $n.pem
}
version1() { request $1; openssl x509 -req -in $1.csr -signkey $1.key -days 90 -out $1.pem; }
list() {
    printf '[ca]\ndefault_ca=c\n[c]\ndatabase=index\ncrlnumber=number\ndefault_md=default\n' > ca.cnf
    : > index; echo 01 > number; ca="openssl ca -config ca.cnf -cert $1.pem -keyfile $1.key"
    [ -z "$2" ] || $ca -revoke $2.pem
    $ca -gencrl -crlhours 24 -out list.crl
}
"#;

/// Runs a script in the site's folder. By custom it leaves the fire service's `fire.pem`, `fire.key` and `root.pem`.
pub(crate) fn make(site: &Site, script: &str) {
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(format!("{FUNCTIONS}{script}")).env("KEY", P256).current_dir(site.path(""));
    let output = shell.env_remove("CN").env_remove("SIGN").env_remove("DAYS").output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}

/// An authority, and its certificate for the fire service with these extensions.
pub(crate) fn issued(extensions: &str) -> String {
    format!("selfsigned root; issue fire root {extensions}")
}

pub(crate) fn watch(site: &Site) {
    site.write("admin.token", "the-token-of-the-tests");
    site.config("[admin]\nlisten = '127.0.0.1:{port8}'\ntoken_file = 'admin.token'");
}

/// A gateway that expects what the script makes, of a partner on a spare port.
pub(crate) fn expecting(script: String) -> Builder {
    Rig::builder().border(mcptt_sip::Transport::Tls).with(move |site| {
        make(site, &script);
        watch(site);
        site.config("timers.hop_probe_seconds = 1");
        let address = site.network.address(mcptt_tests::Place::Fire).ip();
        site.config(&format!("[partner.fire]\ntls.ca = 'root.pem'\nnext_hop = ['tls://{address}:{{port7}}']"));
    })
}

/// Waits until `status` has a line with all of these.
pub(crate) async fn status_says(site: &Site, texts: &[&str]) {
    let began = std::time::Instant::now();
    loop {
        let status = site.command(&["status"]).await.expect(0).stdout;
        if status.lines().any(|line| texts.iter().all(|text| line.contains(text))) {
            return;
        }
        assert!(began.elapsed() < PATIENCE, "no {texts:?} in:\n{status}");
    }
}

#[track_caller]
pub(crate) fn assert_says(text: &str, wanted: &[&str]) {
    wanted.iter().for_each(|wanted| assert!(text.contains(wanted), "no `{wanted}` in:\n{text}"));
}
