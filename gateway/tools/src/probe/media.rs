//! The test call from its ports to its BYE, with the steps that need it to be up.

use std::io;

use mcptt_config::Face;
use mcptt_sim::Peer;
use mcptt_sip::Response;
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::sdp::{self, Sdp};

use super::call::{Invitation, TestCall};
use super::link::Link;
use super::ports::{Leg, PORTS, is_apart};
use super::srtcp::Srtcp;
use super::steps::{Extras, Probe, Step, Verdict};
use super::talk::{Finding, Talk};
use crate::report::Line;
use crate::words::Failure;

/// All that the call's media needs on our side.
struct Ready<'a> {
    srtcp: Srtcp<'a>,
    caller: Leg,
    listener: Option<Leg>,
}

/// Of floor control and of speech.
type Findings = [Finding; 2];

impl Probe<'_> {
    pub(super) fn check_media_port(&self, first: Option<u16>) -> Result<(), Failure> {
        match first.zip(self.config.media.as_ref()) {
            Some((first, media)) if first == 0 || first % 2 == 1 || !is_apart(media, first) => Err(format!(
                "--media-port must be even, and the first of {PORTS} ports outside `media.ports`, which are the \
                 gateway's"
            )
            .into()),
            _ => Ok(()),
        }
    }

    pub(super) async fn call(&self, link: &mut Link, call: &TestCall<'_>, extras: Extras<'_>, verdict: &mut Verdict) {
        let ready = self.prepare(extras);
        let offer = ready.as_ref().ok().map(|ready| &ready.caller.offer);
        let mut answers = match self.establish(link, Invitation { call, offer }).await {
            Ok(answer) => vec![answer],
            Err(failed) => {
                verdict.take(Step::Call, Err(failed.into()));
                return;
            }
        };
        verdict.take(Step::Call, Ok(()));
        let has_talked = ready.is_ok();
        let mut findings = match ready {
            Ok(mut ready) => {
                if let Some((caller, leg)) = extras.listener.zip(ready.listener.as_ref()) {
                    let invitation = Invitation { call: &TestCall { caller, ..*call }, offer: Some(&leg.offer) };
                    match self.join(link, invitation).await {
                        Ok(answer) => answers.push(answer),
                        Err(failed) => {
                            verdict.failures.push(failed);
                            ready.listener = None;
                        }
                    }
                }
                self.talk(ready, &answers, call.is_private).await
            }
            Err(findings) => findings,
        };
        // Silence is then no sign of a firewall.
        if let Some(Finding::Bad(line)) = findings.iter_mut().find(|finding| matches!(finding, Finding::Bad(_)))
            && has_talked
            && link.is_hung_up().await
        {
            *line = Line::fault("the partner ended the call before its media was through", "its log has the cause");
        }
        // The caller leaves last, since the call may end with it.
        for answer in answers.iter().rev() {
            verdict.failures.extend(self.hang_up(link, answer).await.err());
        }
        for (step, finding) in [Step::Floor, Step::Speech].into_iter().zip(findings) {
            verdict.take(step, self.tell_finding(step, finding));
        }
    }

    fn prepare(&self, extras: Extras<'_>) -> Result<Ready<'_>, Findings> {
        let Some(media) = &self.config.media else {
            return Err(untested("there is no [media], so it passes between the servers and not through this gateway"));
        };
        let stopped = |line| [Finding::Bad(line), Finding::Untested("it needs the floor".into())];
        let address = media.address(Face::Border, Some(self.partner.side.prefers_ipv4()));
        let shown = media.shown(Face::Border, address);
        if self.config.hidden.is_in(shown.to_string()) && !self.config.show_media_addresses {
            let what = format!("`hide` covers {shown}, so no partner may be told to send media there");
            return Err(stopped(Line::fault(what, "set `media.advertise`, or narrow `hide`")));
        }
        let bind = |number| {
            Leg::bind(media, address, extras.media_port, number).map_err(|error| {
                let remedy = match error.kind() {
                    io::ErrorKind::AddrNotAvailable => "run this on the gateway's host, or correct `media.border`",
                    _ => "give --media-port the first of eight free ports",
                };
                stopped(Line::fault(format!("no media port can be opened at {address}: {error}"), remedy))
            })
        };
        let srtcp = Srtcp::new(self.config, self.partner).map_err(stopped)?;
        Ok(Ready { srtcp, caller: bind(0)?, listener: extras.listener.map(|_| bind(1)).transpose()? })
    }

    /// `answers` are the caller's, and then the listener's.
    async fn talk(&self, mut ready: Ready<'_>, answers: &[Response], is_private: bool) -> Findings {
        let descriptions: Vec<_> = answers.iter().map(|answer| self.description(answer)).collect();
        for (leg, description) in [&mut ready.caller].into_iter().chain(&mut ready.listener).zip(&descriptions) {
            leg.connect(description.as_ref().map(Peer::of).unwrap_or_default());
        }
        let streams = descriptions.iter().take(1).flatten().flat_map(|description| &description.media);
        let has_other = streams.filter_map(|stream| stream.media()).any(|media| media.port != 0);
        if has_other && ready.caller.peer == Peer::default() {
            return untested("what answered is no MCPTT server: it has neither AMR-WB nor floor control");
        }
        let mut talk = Talk::new(&self.partner.side, ready.srtcp, ready.caller, ready.listener);
        let findings = [self.floor(&mut talk, is_private).await, self.speech(&mut talk).await];
        talk.release().await;
        findings
    }

    fn description(&self, answer: &Response) -> Option<Sdp> {
        let entity =
            Entity::parse_decoding(&answer.headers, &answer.body, &self.config.limits.sip, |_| true).ok()??;
        let mut leaves = entity.leaves().into_iter();
        let (_, octets) = leaves.find(|(headers, _)| media_type(headers).eq_ignore_ascii_case(sdp::MEDIA_TYPE))?;
        Sdp::parse(octets).ok()
    }
}

fn untested(why: &str) -> Findings {
    [(); 2].map(|()| Finding::Untested(why.into()))
}
