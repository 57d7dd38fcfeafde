//! Kamailio as the SIP core, with mutual TLS towards the gateway.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use mcptt_sip::Transport;
use mcptt_tests::{Call, Place, Result, Rig, Signal, listening};
use rustix::process::{Pid, kill_process_group};

use crate::support::*;

const TLS: &str = r#"enable_tls=yes
loadmodule "tls.so"
modparam("tls", "tls_method", "TLSv1.2+")
modparam("tls", "certificate", "{folder}core.pem")
modparam("tls", "private_key", "{folder}core.key")
modparam("tls", "ca_list", "{folder}certs/ca.pem")
modparam("tls", "verify_certificate", 1)
modparam("tls", "require_certificate", 1)
loadmodule "tm.so""#;

struct Group(Child);

impl Drop for Group {
    fn drop(&mut self) {
        let _ = (kill_process_group(Pid::from_child(&self.0), Signal::KILL), self.0.wait());
    }
}

#[tokio::test]
#[ignore = "needs kamailio, its TLS module and openssl"]
async fn calls_cross_a_core_that_has_a_sip_uri_on_p521() -> Result {
    let script = format!("selfsigned root; KEY='{P521}' issue core root subjectAltName=URI:sip:core.police.example");
    let builder = Rig::builder().border(Transport::Tls).with(move |site| {
        make(site, &script);
        let (inside, port) = (site.network.address(Place::Inside).ip(), site.network.port(5));
        site.config(&format!(
            "[local]\nlisten = ['tls://{inside}:{port}']\nnext_hop = ['tls://{{inside}}.9:{{port7}}']\n\
             allow_from = ['{{inside}}.9/32']\ntls = {{ name = 'core.police.example', ca = 'root.pem' }}"
        ));
    });
    let mut rig = builder.start().await;
    let (site, network) = (&rig.site, &rig.site.network);
    let core = SocketAddr::from((network.inside(9), network.port(7)));
    let gateway = SocketAddr::from((network.address(Place::Inside).ip(), network.port(5)));
    let plain = SocketAddr::from((core.ip(), network.port(8)));
    let config = include_str!("../peers/kamailio.cfg")
        .replace("listen=tcp:{core}", &format!("listen=tcp:{{core}}\nlisten=tls:{core}"))
        .replace("{core_host}", &core.ip().to_string())
        .replace("{core}", &plain.to_string())
        .replace(r#"loadmodule "tm.so""#, &TLS.replace("{folder}", &site.path("").to_string_lossy()))
        .replace("{server}", &network.address(Place::Server).to_string())
        .replace("{gateway}", &format!("{gateway};transport=tls"));
    site.write("kamailio.cfg", &config);
    site.write("registrar.cfg", &include_str!("../peers/registrar.cfg").replace("{gateway}", &gateway.to_string()));
    let mut kamailio = Command::new("kamailio");
    kamailio.args("-DD -E -w . -Y . -f kamailio.cfg".split(' ')).current_dir(site.path("")).stdout(Stdio::null());
    let _kamailio = Group(kamailio.process_group(0).spawn().expect("kamailio is on the PATH"));
    tokio::join!(listening(Transport::Tcp, core), listening(Transport::Udp, plain));
    rig.gateway.restart().await;
    rig.local.set_next_hop(Transport::Udp, plain);

    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    Call::place(&rig.fire, rig.invite_in(), &rig.local).await?.hang_up().await?;
    rig.finish().await;
    Ok(())
}
