//! A group document through both HTTP proxies, and a call to the PSI that it names.

use std::net::{Ipv4Addr, SocketAddr};

use mcptt_sim::xcap::{Client, group_document, group_path, read_group, request};
use mcptt_sim::{Event, Priority};

use super::cast::{ALICE, BOB, STORM};
use super::stage::Stage;
use crate::words::Failure;

const SERVICE: &str = "gms.fire.example";
const INSIDE_PSI: &str = "sip:cf@as1.core.fire.example";
const COVERT_MEMBER: &str = "sip:covert-2@fire.example";

pub(super) async fn fetch_and_call(stage: &Stage) -> Result<String, Failure> {
    let (path, stored) = (group_path(STORM), [ALICE, COVERT_MEMBER, BOB]);
    stage.documents.store(&path, group_document(STORM, INSIDE_PSI, &stored));

    let url = format!("http://{SERVICE}{path}");
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, stage.lab.police.ports.http_local));
    let mut proxy = Client::connect(Ipv4Addr::LOCALHOST, address, None).await?;
    let response = proxy.send(request("GET", SERVICE, &url), "").await?;
    stage.say(format_args!("   GET {url}\n   {}", response.status()));
    let (psi, members) = read_group(response.body()).ok_or("no group document came back")?;
    stage.say(format_args!("     stored:   {INSIDE_PSI}, members {}", stored.join(" ")));
    stage.say(format_args!("     received: {psi}, members {}\n", members.join(" ")));
    let text = String::from_utf8_lossy(response.body());
    if text.contains("core.fire") || text.contains("covert") || members != [ALICE, BOB] {
        return Err("the document is not what the police may see of it".into());
    }

    let priority = Priority::Normal;
    let call = stage.police.call(ALICE, STORM, &psi, priority).await?;
    stage.fire.expect(Event::Invited { user: BOB.into(), group: STORM.into(), by: ALICE.into(), priority }).await?;
    call.hang_up().await?;
    stage.fire.expect(Event::CallEnded { group: STORM.into() }).await?;
    Ok(format!("The document came without its covert member, and Alice's call to {psi} reached Bob."))
}
