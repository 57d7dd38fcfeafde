//! The traffic of `demo --serve`: a few calls at a time in both directions, and requests that are refused.

use std::time::Duration;

use mcptt_sim::floor::Kind;
use mcptt_sim::{Call, Priority, corrupt};

use super::cast::{ALICE, COVERT, FIRE_GROUPS, LINES, Line, POLICE_GATEWAY, POLICE_GROUPS, STORM};
use super::stage::Stage;
use crate::words::Failure;

const PAUSE: Duration = Duration::from_secs(6);
/// Alice refreshes her registration about once an hour.
const REFRESH_TURNS: usize = 600;
/// Half a second of speech.
const PACKETS: usize = 25;

/// Never ends. One thing happens at a time, so that tampering hits the message that it is meant for.
pub(super) async fn flow(stage: &Stage) {
    let mut calls: [Option<Call>; LINES.len()] = Default::default();
    for turn in 0_usize.. {
        let at = turn % LINES.len();
        if let Some(call) = calls[at].take() {
            // The operator may have ended it already.
            call.hang_up().await.ok();
        }
        let placed = LINES[at].place(stage).await;
        calls[at] = placed.inspect_err(|error| eprintln!("a call to {} failed: {error}", LINES[at].group)).ok();
        attempt_refused(stage, turn).await;
        if (turn + 1) % REFRESH_TURNS == 0
            && let Err(error) = stage.police.refresh(ALICE, POLICE_GATEWAY).await
        {
            eprintln!("{ALICE} could not refresh her registration: {error}");
        }
        if turn + 1 >= LINES.len() {
            tokio::time::sleep(PAUSE).await;
        }
    }
}

impl Line {
    pub(super) fn is_from_police(&self) -> bool {
        self.caller.ends_with("@police.example")
    }

    async fn place(&self, stage: &Stage) -> Result<Call, Failure> {
        let (system, psi) =
            if self.is_from_police() { (&stage.police, FIRE_GROUPS) } else { (&stage.fire, POLICE_GROUPS) };
        let call = system.call(self.caller, self.group, psi, self.priority).await?;
        if let Err(error) = speak(&call).await {
            eprintln!("{} could not talk: {error}", self.caller);
        }
        Ok(call)
    }
}

async fn speak(call: &Call) -> mcptt_sim::Result<()> {
    call.wait_for_floor(Kind::GRANTED).await?;
    call.speak(PACKETS).await?;
    call.release_floor()
}

/// In turn: a rule denies it, no rule allows it, its signature is wrong, and the fire server has no such group.
async fn attempt_refused(stage: &Stage, turn: usize) {
    let (user, group) = match turn % 4 {
        0 => (COVERT, STORM),
        1 => (ALICE, "sip:command@fire.example"),
        2 => {
            stage.police.endpoint().tamper_next(corrupt);
            (ALICE, STORM)
        }
        _ => (ALICE, "sip:storm-99@fire.example"),
    };
    if let Ok(call) = stage.police.call(user, group, FIRE_GROUPS, Priority::Normal).await {
        eprintln!("a call to {group} that was to be refused went through");
        call.hang_up().await.ok();
    }
}
