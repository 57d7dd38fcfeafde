//! Kamailio as the SIP core between our server and the gateway.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use mcptt_sim::body::Info;
use mcptt_sim::{Endpoint, Protection, Settings};
use mcptt_sip::header::RECORD_ROUTE;
use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::names::{ALICE, BOB, FIRE_GROUP, FIRE_GROUPS, POLICE_USERS};
use mcptt_tests::{Builder, Call, PATIENCE, Place, Result, Rig, Signal, Site, clients, listening, offer};
use rustix::process::{Pid, kill_process_group};

/// The proxy's processes, which are a group of their own and end when this is dropped.
struct Kamailio(Child);

impl Kamailio {
    async fn start(site: &Site, address: SocketAddr) -> Self {
        for (name, text) in
            [("kamailio.cfg", include_str!("kamailio.cfg")), ("registrar.cfg", include_str!("registrar.cfg"))]
        {
            let config = text
                .replace("{core}", &address.to_string())
                .replace("{core_host}", &address.ip().to_string())
                .replace("{server}", &site.network.address(Place::Server).to_string())
                .replace("{gateway}", &site.network.address(Place::Inside).to_string());
            site.write(name, &config);
        }
        let mut command = Command::new("kamailio");
        command
            .args(["-DD", "-E", "-w", ".", "-Y", ".", "-f"])
            .arg(site.path("kamailio.cfg"))
            .current_dir(site.path(""));
        let proxy = Self(command.stdout(Stdio::null()).process_group(0).spawn().expect("kamailio is on the PATH"));
        tokio::join!(listening(Transport::Udp, address), listening(Transport::Tcp, address));
        proxy
    }
}

impl Drop for Kamailio {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.0), Signal::KILL).ok();
        self.0.wait().ok();
    }
}

/// A rig whose server and gateway reach each other through the core.
async fn behind_core(builder: Builder) -> (Rig, SocketAddr, Kamailio) {
    // The server's own address is allowed too, so only the route set keeps the gateway from going round the core.
    let config = "local.next_hop = ['udp://{inside}.9:{port7}']\nlocal.allow_from = ['{inside}.0/24']";
    let rig = builder.border(Transport::Tls).config(config).start().await;
    let core = SocketAddr::from((rig.site.network.inside(9), rig.site.network.port(7)));
    let kamailio = Kamailio::start(&rig.site, core).await;
    rig.local.set_next_hop(Transport::Udp, core);
    (rig, core, kamailio)
}

#[tokio::test]
#[ignore = "needs kamailio"]
async fn calls_cross_a_record_routing_core_that_the_partner_never_sees() -> Result {
    let (rig, core, _kamailio) = behind_core(Rig::builder()).await;
    for (from, invite, to) in
        [(&rig.local, Rig::invite_out as fn(&_) -> _, &rig.fire), (&rig.fire, Rig::invite_in, &rig.local)]
    {
        let mut call = Call::place(from, invite(&rig), to).await?;
        let routes =
            [&call.invite.request.headers, &call.answer.response.headers].map(|h| h.list(RECORD_ROUTE).count());
        assert!(routes.contains(&1) && routes.iter().any(|&count| count > 1), "{routes:?}");

        let mut asking = call.callee.send(Method::INVITE, vec![offer()])?;
        let mut asked = call.caller.expect(Method::INVITE).await?;
        asked.respond(asked.response(Status::OK).part(offer()))?;
        tokio::try_join!(asking.success(), asked.acknowledged())?;
        call.hang_up().await?;
        Call::place(from, invite(&rig), to).await?.release().await?;

        Call::abandon(from, invite(&rig), to).await?;
    }
    rig.finish().await;
    let transcript = rig.local.transcript();
    assert!(transcript.entries.iter().all(|entry| entry.peer.ip() == core.ip()), "{transcript}");
    Ok(())
}

#[tokio::test]
#[ignore = "needs kamailio"]
async fn a_client_that_registers_at_the_core_calls_and_is_called_under_its_own_key_even_after_a_crash() -> Result {
    let kms = clients::kms("kms.police.example");
    let documents = clients::documents(&kms);
    let builder = Rig::builder().config(clients::SETTINGS).with(move |site| {
        documents.iter().for_each(|(name, text)| site.write(name, text));
        // With no local SPK either, nothing but the learnt key can protect what goes inside.
        site.edit("keys.toml", |keys| drop(keys.remove("csk")));
        site.remove_key(mcptt_tests::keys::LOCAL_SPK);
    });
    let (mut rig, core, _kamailio) = behind_core(builder).await;
    let device = Endpoint::bind(
        Settings { patience: PATIENCE, ..Settings::at(rig.site.network.inside(10)) },
        Protection::none(),
    )?;
    device.set_next_hop(Transport::Udp, core);
    let alice = clients::client(&kms, ALICE).log_on()?;
    let server = rig.local.under(alice.protection());
    let call = async |rig: &Rig| Call::place(&server, rig.invite_out(), &rig.fire).await;
    let unknown_key = Some((Status::FORBIDDEN, Some(139)));
    assert_eq!(call(&rig).await.err().and_then(|error| error.refusal()), unknown_key);

    device.send(alice.register(&device, 600)?)?.success().await?;
    // The core answers the client without waiting for the gateway.
    rig.gateway.wait_for_line(0, "learnt a CSK").await;
    for has_crashed in [false, true] {
        if has_crashed {
            rig.gateway.restart().await;
        }
        let out = call(&rig).await?;
        assert_eq!(out.invite.opened.info("mcptt-calling-user-id").as_deref(), Some(ALICE));
        out.hang_up().await?;

        let invite = rig.fire.mcptt_request(Method::INVITE, FIRE_GROUPS, POLICE_USERS);
        let back =
            Call::place(&rig.fire, invite.part(offer()).part(Info::to_member(BOB, FIRE_GROUP, ALICE)), &server).await?;
        assert_eq!(back.invite.opened.info("mcptt-request-uri").as_deref(), Some(ALICE));
        back.hang_up().await?;
    }

    device.send(alice.client.register(&device, 0))?.success().await?;
    let refusal = async {
        loop {
            match call(&rig).await {
                Ok(early) => early.hang_up().await.unwrap(),
                Err(error) => return error.refusal(),
            }
        }
    };
    assert_eq!(tokio::time::timeout(PATIENCE, refusal).await?, unknown_key);
    rig.assert_nothing_leaked();
    Ok(())
}
