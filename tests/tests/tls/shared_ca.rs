//! One `ca` file for several partners.

use mcptt_sip::Transport;
use mcptt_tests::Rig;

use crate::support::*;

#[tokio::test]
#[ignore = "needs openssl"]
async fn check_warns_when_one_partners_certificate_could_issue_anothers() {
    const WARNING: &str = "the `ca` of partner `fire` holds a certificate of `coast`";
    let rig = Rig::builder().border(Transport::Tls).start().await;
    make(&rig.site, &format!("selfsigned fire {NAMED}; selfsigned coast subjectAltName=DNS:gw.coast.example"));
    rig.site.config(
        "[partner.coast]\ndomains = ['coast.example']\nnext_hop = ['tls://127.0.0.9:5061']\nallow_from = ['127.0.0.9']\n\
         protection = []\npolicy = 'policy/fire.toml'\ntls = { name = 'gw.coast.example', ca = 'coast.pem' }\n\
         [partner.fire.tls]\nca = 'all.pem'",
    );
    for (files, is_warned) in [("fire.pem", false), ("fire.pem coast.pem", true)] {
        make(&rig.site, &format!("cat {files} > all.pem"));
        let check = rig.site.command(&["check"]).await.expect(0);
        assert_eq!((check.stdout + &check.stderr).contains(WARNING), is_warned, "{files}");
    }
}
