//! Headers that exist to cross a B2BUA.

use mcptt_sip::header::SESSION_ID;
use mcptt_sip::{Method, Status};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result, Rig};

const CALLER: &str = "ab30317f1a784dc48ff824d0d3715d86";
const CALLEE: &str = "47755a9de7794ba387653f2099600ef2";
const NIL: &str = "00000000000000000000000000000000";
const VECTOR: &str = "P-Charging-Vector";

#[tokio::test]
async fn a_session_id_crosses_unchanged_and_the_gateways_own_messages_carry_it() -> Result {
    let rig = Rig::start().await;
    let (asked, answered) = (format!("{CALLER};remote={NIL}"), format!("{CALLEE};remote={CALLER}"));
    let invite = || rig.invite_out().also(SESSION_ID, &asked);
    let mut call = Call::place_with(&rig.local, invite(), &rig.fire, |ok| ok.also(SESSION_ID, &answered)).await?;
    assert_eq!(call.invite.request.headers.get(SESSION_ID), Some(&*asked));
    assert_eq!(call.answer.response.headers.get(SESSION_ID), Some(&*answered));
    let bye = call.caller.request(Method::BYE).also(SESSION_ID, format!("{CALLER};remote={CALLEE}"));
    let ended = call.caller.send_draft(bye)?.success().await?;
    assert_eq!(ended.response.headers.get(SESSION_ID), Some(&*answered));
    call.callee.expect(Method::BYE).await?.ok()?;

    let mut calling = rig.local.send(invite())?;
    let mut ringing = rig.fire.expect(Method::INVITE).await?;
    ringing.reply(Status::RINGING)?;
    calling.expect(Status::RINGING).await?;
    calling.cancel();
    assert_eq!(ringing.cancelled().await?.headers.get(SESSION_ID), Some(&*asked));
    let terminated = calling.expect(Status::REQUEST_TERMINATED).await?;
    assert_eq!(terminated.response.headers.get(SESSION_ID), Some(&*format!("{NIL};remote={CALLER}")));
    Ok(())
}

#[tokio::test]
async fn a_charging_vector_crosses_with_hidden_hosts_rewritten_and_its_id_comes_back() -> Result {
    let rig = Rig::start().await;
    let (id, address) = (format!("\"4711@as1.{HIDDEN}\""), rig.site.network.inside(9));
    let vector = format!("icid-value={id}; icid-generated-at={address};orig-ioi=police.example;ggsn={address}");
    let invite = rig.invite_out().header(VECTOR, vector).also("P-Early-Media", "supported");
    let mut calling = rig.local.send(invite.also("P-Charging-Function-Addresses", "ccf=ccf.police.example"))?;
    let invite = rig.fire.expect(Method::INVITE).await?;
    let headers = &invite.request.headers;
    let (sealed, rest) = headers.get(VECTOR).and_then(|vector| vector.split_once(';')).unwrap();
    assert_eq!(rest, "icid-generated-at=gw.police.example;orig-ioi=police.example");
    assert_eq!((headers.get("P-Early-Media"), headers.get("P-Charging-Function-Addresses")), (Some("supported"), None));

    invite.respond(invite.response(Status::BUSY_HERE).also(VECTOR, format!("{sealed};term-ioi=fire.example")))?;
    let answer = calling.final_response().await?.response;
    assert_eq!(answer.headers.get(VECTOR), Some(&*format!("icid-value={id};term-ioi=fire.example")));

    let plain = "icid-value=AyretyU0dm+6O2IrT5tAFrbHLso=023551024;orig-ioi=fire.example";
    let call = Call::place(&rig.fire, rig.invite_in().header(VECTOR, plain), &rig.local).await?;
    assert_eq!(call.invite.request.headers.get(VECTOR), Some(plain));
    call.hang_up().await?;
    rig.finish().await;
    Ok(())
}
