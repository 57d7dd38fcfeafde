//! What happens in the demo, and what must come of it.

use std::time::Duration;

use mcptt_sim::body::Location;
use mcptt_sim::{Event, Priority, corrupt};
use mcptt_sip::{Message, Method, Status};

use super::cast::{ALICE, BOB, COVERT, FIRE_GROUPS, STORM};
use super::document::fetch_and_call;
use super::stage::{Hop, Stage};
use super::{show, talk};
use crate::words::Failure;

pub(super) async fn play(stage: &Stage) -> Result<(), Failure> {
    let scenes = Scenes { stage, shown: std::cell::Cell::new((0, 0)) };
    let logon = scenes.play("Alice of the police logs on, and uploads a key of her own making", log_on(stage)).await?;
    scenes.play("She affiliates to the fire service's storm group", affiliation(stage)).await?;
    let call = scenes.play("She calls the group, and talks", call(stage, Priority::Normal)).await?;
    scenes.title("That INVITE, before and after the border");
    show::before_and_after(stage, &call)?;
    scenes.play("She raises an emergency alert", alert(stage)).await?;
    scenes.play("She calls again, with an emergency", self::call(stage, Priority::Emergency)).await?;
    scenes.play("The police read the group's document, and call the PSI in it", fetch_and_call(stage)).await?;
    let refusals = [
        scenes.play("A covert unit calls, and policy keeps it at home", covert_call(stage)).await?,
        scenes.play("One octet of a signed message is changed on its way", tampered_call(stage)).await?,
    ];
    if logon.iter().any(Hop::is_on_border) {
        return Err("something of a log-on crossed the border".into());
    }
    if refusals.iter().flatten().any(Hop::is_on_border) {
        return Err("something crossed the border for a request that was refused".into());
    }
    Ok(())
}

struct Scenes<'a> {
    stage: &'a Stage,
    /// How many scenes, and how many messages.
    shown: std::cell::Cell<(usize, usize)>,
}

impl Scenes<'_> {
    fn title(&self, title: &str) {
        let (scenes, messages) = self.shown.get();
        self.shown.set((scenes + 1, messages));
        self.stage.say(format_args!("\n{}. {title}\n", scenes + 1));
    }

    /// Shows the scene's ladder and what came of it, and returns its messages.
    async fn play(
        &self,
        title: &str,
        scene: impl Future<Output = Result<String, Failure>>,
    ) -> Result<Vec<Hop>, Failure> {
        self.title(title);
        let outcome = scene.await;
        let (scenes, messages) = self.shown.get();
        let hops = self.settled(messages).await;
        self.shown.set((scenes, messages + hops.len()));
        show::ladder(self.stage, &hops);
        self.stage.say(format_args!("\n   {}", outcome?.replace('\n', "\n   ")));
        Ok(hops)
    }

    /// The messages after the first `skipped`, once every request among them has been answered and acknowledged.
    async fn settled(&self, skipped: usize) -> Vec<Hop> {
        for _ in 0..500 {
            let hops = self.stage.hops().split_off(skipped);
            if hops.iter().all(|hop| is_followed_up(hop, &hops)) {
                return hops;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        self.stage.hops().split_off(skipped)
    }
}

fn is_followed_up(hop: &Hop, all: &[Hop]) -> bool {
    let headers = hop.message.headers();
    let sequence = |hop: &Hop| hop.message.headers().cseq().map(|(sequence, _)| sequence);
    let mut replies = all.iter().filter(|other| {
        other.from == hop.to
            && other.message.headers().call_id() == headers.call_id()
            && sequence(other) == sequence(hop)
    });
    match (&hop.message, headers.cseq()) {
        (Message::Request(request), _) if request.method != Method::ACK => {
            replies.any(|reply| matches!(&reply.message, Message::Response(response) if response.status.is_final()))
        }
        (Message::Response(response), Some((_, Method::INVITE))) if response.status.is_final() => {
            replies.any(|reply| matches!(&reply.message, Message::Request(request) if request.method == Method::ACK))
        }
        _ => true,
    }
}

async fn log_on(stage: &Stage) -> Result<String, Failure> {
    let logon = stage.log_on().await?;
    Ok(format!(
        "Her client made up CSK {}, signed it and encrypted it to {} (MIKEY-SAKKE).\n\
         The SIP core passed her REGISTER on, and the gateway learnt the key. No file holds it.",
        logon.id, logon.client.domain
    ))
}

async fn affiliation(stage: &Stage) -> Result<String, Failure> {
    let subscription = stage.police.affiliate(ALICE, STORM, FIRE_GROUPS).await?;
    let notified = Event::AffiliationNotified { user: ALICE.into(), group: STORM.into(), affiliated: true };
    stage.police.expect(notified).await?;
    subscription.end().await?;
    Ok(format!("The fire server told Alice that she is affiliated to {STORM}, and she unsubscribed."))
}

async fn alert(stage: &Stage) -> Result<String, Failure> {
    let location = Some(Location::from_degrees(51.5, -0.1));
    stage.police.alert(ALICE, STORM, FIRE_GROUPS, location).await?;
    let alerted = Event::Alerted { user: BOB.into(), group: STORM.into(), by: ALICE.into(), active: true, location };
    stage.fire.expect(alerted).await?;
    stage.police.expect(Event::AlertAcknowledged { user: ALICE.into(), active: true }).await?;
    Ok("Bob got the alert with Alice's location, and Alice got the fire server's receipt.".into())
}

async fn call(stage: &Stage, priority: Priority) -> Result<String, Failure> {
    let call = stage.police.call(ALICE, STORM, FIRE_GROUPS, priority).await?;
    stage.fire.expect(Event::Invited { user: BOB.into(), group: STORM.into(), by: ALICE.into(), priority }).await?;
    let burst = talk::burst(&call, &stage.fire.call_of(BOB, STORM).ok_or("Bob is not in the call")?).await?;
    call.hang_up().await?;
    stage.fire.expect(Event::CallEnded { group: STORM.into() }).await?;
    let kind = if priority == Priority::Emergency { "an emergency call" } else { "a call" };
    Ok(format!("The fire server invited Bob to {kind} by {ALICE}.\n{burst}"))
}

async fn covert_call(stage: &Stage) -> Result<String, Failure> {
    refused(stage, COVERT, 179).await
}

async fn tampered_call(stage: &Stage) -> Result<String, Failure> {
    stage.police.endpoint().tamper_next(corrupt);
    refused(stage, ALICE, 139).await
}

async fn refused(stage: &Stage, user: &str, warning: u16) -> Result<String, Failure> {
    match stage.police.call(user, STORM, FIRE_GROUPS, Priority::Normal).await {
        Err(error) if error.refusal() == Some((Status::FORBIDDEN, Some(warning))) => {
            let text =
                stage.hops().iter().rev().find_map(|hop| hop.message.headers().get("Warning").map(str::to_owned));
            Ok(format!("Warning: {}", text.unwrap_or_default()))
        }
        Err(error) => Err(format!("the call was to get warning {warning}, but: {error}").into()),
        Ok(_) => Err("a call that was to be refused went through".into()),
    }
}
