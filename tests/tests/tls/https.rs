//! The HTTP proxy, in both directions.

use mcptt_certs::Credentials;
use mcptt_sim::Tls;
use mcptt_sim::xcap::{Client, Server, request};
use mcptt_tests::{ALLOW_ALL, Place, Result};

use crate::support::*;

const PROXY: &str = "partner.fire.http_next_hop = 'https://{border}.4:{port8}'
[http]
local = '{inside}.1:{port7}'
border = '{border}.3:{port7}'
[[http.service]]
public = 'gms.police.example'
inside = 'http://{inside}.2:{port8}'";
const RULE: &str = "[[http_rule]]\nname = 'notes'\neffect = 'allow'\nmethods = ['GET']\npaths = ['/notes/*']";

#[tokio::test]
#[ignore = "needs openssl"]
async fn the_proxy_takes_the_names_of_sip_and_of_https_but_not_a_certificate_for_sip_alone() -> Result {
    for (extensions, is_accepted) in [
        ("subjectAltName=URI:sip:gw.fire.example", true),
        ("subjectAltName=URI:sip:gw.medic.example", false),
        ("'subjectAltName=DNS:*.fire.example'", true),
        ("'subjectAltName=DNS:*.medic.example'", false),
        (&format!("{NAMED} extendedKeyUsage=1.3.6.1.5.5.7.3.20"), false),
    ] {
        let rig =
            expecting(issued(extensions)).config(PROXY).policy("fire", format!("{ALLOW_ALL}{RULE}")).start().await;
        let (site, network) = (&rig.site, &rig.site.network);
        let theirs = Credentials::from_pem(site.read("fire.pem").as_bytes(), site.read("fire.key").as_bytes())?;
        let tls = Tls::new(&theirs, &site.authority.trust("gw.police.example")?)?;
        let proxy = |place| (network.address(place).ip(), network.port(7)).into();
        let ours = Server::bind((network.inside(2), network.port(8)).into(), None)?;
        let fire = Server::bind((network.border(4), network.port(8)).into(), Some(tls.clone()))?;

        for (from, to, tls, host, server) in [
            (network.border(4), Place::Border, Some(tls), "gms.police.example", ours),
            (network.inside(2), Place::Inside, None, "gms.fire.example", fire),
        ] {
            let asking =
                async { Client::connect(from, proxy(to), tls).await?.send(request("GET", host, "/notes/1"), "").await };
            let status = asking.await.map(|response| response.status());
            assert_eq!(server.take_requests().len(), usize::from(is_accepted), "{extensions} {host} {status:?}");
        }
    }
    Ok(())
}
