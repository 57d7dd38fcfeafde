//! The load generator: one thread is caller and callee, and sends at a fixed rate whatever comes back.
//!
//! It repeats nothing, so a message that is lost fails its call.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mcptt_sip::{Dialog, Message, Method, Request, Response, Status};

use crate::end::{self, End, Way};
use crate::messages::{self, Body, Kind};

pub(crate) struct Generator {
    caller: End,
    callee: End,
    to_subject: Way,
    /// Whether the callee checks one request in a hundred.
    checks: bool,
    runs: usize,
    invites: usize,
}

/// What becomes of a call once it is answered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Then {
    /// After 200 ms.
    HangUp,
    Hold,
}

#[derive(Default)]
pub(crate) struct Outcome {
    /// For each request that was answered with 200: its kind, and the time from when it was due.
    pub(crate) setups: Vec<(Kind, Duration)>,
    /// Calls that were not both set up and ended as planned.
    pub(crate) failed: usize,
    /// Those of them that were refused.
    pub(crate) refused: usize,
    /// From the start until the callee had the last first request.
    pub(crate) last_across: Duration,
    /// The body of each held call's 200.
    pub(crate) answers: Vec<Bytes>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Calling,
    Talking,
    Done,
}

struct Run<'a> {
    bodies: &'a [Body],
    then: Then,
    began: Instant,
    interval: Duration,
    states: Vec<State>,
    done: usize,
    hang_ups: VecDeque<(Instant, usize, Dialog)>,
    outcome: Outcome,
}

const TALK: Duration = Duration::from_millis(200);
/// For the last answers.
const PATIENCE: Duration = Duration::from_secs(3);
const BURST: usize = 32;

impl Outcome {
    pub(crate) fn times(&self, is_wanted: impl Fn(Kind) -> bool) -> Vec<Duration> {
        self.setups.iter().filter(|(kind, _)| is_wanted(*kind)).map(|(_, time)| *time).collect()
    }

    #[track_caller]
    pub(crate) fn whole(self) -> Self {
        assert!(self.failed == 0, "{} calls failed, {} of them refused", self.failed, self.refused);
        self
    }
}

impl Generator {
    pub(crate) fn new(mut caller: End, callee: End, subject: std::net::SocketAddr, checks: bool) -> Self {
        Self { to_subject: caller.way_to(subject), caller, callee, checks, runs: 0, invites: 0 }
    }

    /// Sends a first request for each body, so many a second.
    pub(crate) fn run(&mut self, bodies: &[Body], rate: usize, then: Then) -> Outcome {
        self.run_with(bodies, rate, then, PATIENCE)
    }

    /// Answers what comes for a while, such as the gateway's probes.
    pub(crate) fn idle(&mut self, time: Duration) {
        self.run_with(&[], 1, Then::Hold, time);
    }

    /// `patience` is for the last answers.
    pub(crate) fn run_with(&mut self, bodies: &[Body], rate: usize, then: Then, patience: Duration) -> Outcome {
        self.runs += 1;
        let (began, interval) = (Instant::now(), Duration::from_secs(1) / rate as u32);
        let (states, done, hang_ups, outcome) = Default::default();
        let mut run = Run { bodies, then, began, interval, states, done, hang_ups, outcome };
        let deadline = run.due(bodies.len()) + patience;
        while (run.done < bodies.len() || bodies.is_empty()) && Instant::now() < deadline {
            let next = self.send_due(&mut run).unwrap_or(deadline);
            let is_unsent = self.caller.flush() | self.callee.flush();
            let patience = next.saturating_duration_since(Instant::now());
            let patience = if is_unsent { patience.min(Duration::from_micros(200)) } else { patience };
            let ready = end::wait(self.caller.sockets().chain(self.callee.sockets()), patience);
            let (at_caller, at_callee) = ready.split_at(self.caller.sockets().count());
            for (way, message) in receive(&mut self.callee, at_callee) {
                if let Message::Request(request) = message {
                    self.serve(&mut run, way, &request);
                }
            }
            for (way, message) in receive(&mut self.caller, at_caller) {
                match message {
                    Message::Response(response) => self.hear(&mut run, &response),
                    Message::Request(request) => self.caller.send(way, &request.response(Status::OK).to_bytes()),
                }
            }
        }
        self.caller.flush();
        Outcome { failed: bodies.len() - run.done + run.outcome.refused, ..run.outcome }
    }

    /// Gives the time at which more is due.
    fn send_due(&mut self, run: &mut Run<'_>) -> Option<Instant> {
        let now = Instant::now();
        for _ in 0..BURST {
            let call = run.states.len();
            let Some(body) = run.bodies.get(call).filter(|_| run.due(call) <= now) else { break };
            let request = messages::first_request(&self.caller, &format!("{}.{call}", self.runs), body);
            self.caller.send(self.to_subject, &request);
            run.states.push(State::Calling);
        }
        while let Some((_, call, mut dialog)) = run.hang_ups.pop_front_if(|(due, ..)| *due <= now) {
            self.send_within(dialog.request(Method::BYE), &format!("{}.{call}.bye", self.runs));
        }
        let next_call = (run.states.len() < run.bodies.len()).then(|| run.due(run.states.len()));
        next_call.into_iter().chain(run.hang_ups.front().map(|(due, ..)| *due)).min()
    }

    fn serve(&mut self, run: &mut Run<'_>, way: Way, request: &Request) {
        if matches!(request.method, Method::INVITE | Method::MESSAGE) {
            run.outcome.last_across = run.began.elapsed();
            if self.checks && self.invites.is_multiple_of(100) && request.body.len() < 1 << 16 {
                messages::check(request);
            }
            self.invites += 1;
        }
        match request.method {
            Method::ACK => {}
            Method::INVITE => {
                self.callee.send(way, &request.response(Status::TRYING).to_bytes());
                self.callee.send(way, &messages::answer(request, &self.callee, self.invites));
            }
            _ => self.callee.send(way, &request.response(Status::OK).with_tag("callee").to_bytes()),
        }
    }

    fn hear(&mut self, run: &mut Run<'_>, response: &Response) {
        let name = response.headers.call_id().split('@').next().unwrap();
        let Some(((_, method), (of_run, call))) = response.headers.cseq().zip(name.split_once('.')) else { return };
        if response.status.is_provisional() {
            return;
        }
        let dialog = Dialog::as_client(response);
        if method == Method::INVITE {
            // The ACK for a refusal belongs to the INVITE's transaction.
            self.send_within(
                dialog.ack(1),
                &format!("{name}{}", if response.status.is_success() { ".ack" } else { "" }),
            );
        }
        let Some(call) = call.parse::<usize>().ok().filter(|_| of_run.parse() == Ok(self.runs)) else { return };
        run.states[call] = match (run.states[call], method, response.status.is_success()) {
            (State::Calling, _, true) => {
                run.outcome.setups.push((run.bodies[call].kind, run.due(call).elapsed()));
                match (method, run.then) {
                    (Method::INVITE, Then::HangUp) => run.hang_ups.push_back((Instant::now() + TALK, call, dialog)),
                    _ => run.outcome.answers.push(response.body.to_vec().into()),
                }
                if method == Method::INVITE && run.then == Then::HangUp { State::Talking } else { State::Done }
            }
            (State::Talking, Method::BYE, true) => State::Done,
            (State::Calling, _, false) | (State::Talking, Method::BYE, false) => {
                run.outcome.refused += 1;
                State::Done
            }
            _ => return,
        };
        run.done += usize::from(run.states[call] == State::Done);
    }

    fn send_within(&mut self, mut request: Request, branch: &str) {
        request.headers.push_front("Via", messages::via(&self.caller, branch));
        self.caller.send(self.to_subject, &request.to_bytes());
    }
}

impl Run<'_> {
    fn due(&self, call: usize) -> Instant {
        self.began + self.interval * call as u32
    }
}

fn receive(end: &mut End, ready: &[bool]) -> Vec<(Way, Message)> {
    if ready.contains(&true) { end.receive() } else { Vec::new() }
}
