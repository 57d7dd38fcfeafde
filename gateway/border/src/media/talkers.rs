//! Who talks in a call, as floor control tells it, and so whose speech may cross. It has no socket and no clock.
//!
//! A floor control server names the talkers that it sends in Floor Taken. The other end talks after Floor Granted.
//! None of this is saved with a call, since the floor may change hands while no gateway listens.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_config::Face;
use mcptt_policy::{Direction, Muting, Policy, Session};

use super::floor_news::{self, Event, News, Talker};
use super::outcome::Dropped;
use super::rtcp;

#[derive(Default)]
pub(crate) struct Talkers {
    /// By the [`Face`] that the speech comes from.
    ends: [End; 2],
    /// It is past its set-up, so what its SDP says of the floor is old.
    is_under_way: bool,
    muting: Option<Muting>,
}

/// What decides on one packet.
pub(super) struct Occasion<'a> {
    pub(super) policy: &'a Policy,
    pub(super) session: &'a Session,
    /// The dialog's.
    pub(super) direction: Direction,
    pub(super) from: Face,
    pub(super) time: Timestamp,
    pub(super) now: Instant,
}

#[derive(Default)]
struct End {
    turns: Vec<Turn>,
    /// With when they ended, the latest first.
    past: VecDeque<(Turn, Instant)>,
    /// Its open Floor Requests, each with its track.
    requests: VecDeque<(Vec<u8>, Talker)>,
    /// It has sent Floor Taken or Floor Idle.
    is_server: bool,
    /// It has asked for the floor on behalf of others, as a non-controlling function does.
    has_participants: bool,
    /// The dialog's own user has been granted the floor. Signalling has judged that one.
    own_user_talks: bool,
    /// The newest message's sequence number, and when it came.
    sequence: Option<(u16, Instant)>,
}

/// One talker's hold of the floor.
struct Turn {
    talker: Talker,
    /// The SSRC with which the speech has come.
    heard: Option<u32>,
    is_dual: bool,
}

/// For how long speech or a floor message may still be on its way after what was sent later.
const TAIL: Duration = Duration::from_millis(500);
/// Of turns, of past turns and of requests.
const MOST: usize = 64;
const SENDER_REPORT: u8 = 200;

impl Talkers {
    /// Of a call that has been restored.
    pub(super) fn unknown() -> Self {
        Self { is_under_way: true, ..Self::default() }
    }

    /// The session may have changed. `granted` is the end whose implicit request the SDP grants (TS 24.380 14.2).
    pub(super) fn agree(&mut self, granted: Option<Face>) {
        self.muting = None;
        if let Some(face) = granted.filter(|_| !self.is_under_way) {
            (self.ends[face as usize].own_user_talks, self.is_under_way) = (true, true);
        }
    }

    /// Takes a datagram of floor control that has been opened. It does so under any policy, which a reload may change.
    pub(super) fn hear(&mut self, from: Face, clear: &[u8], now: Instant) {
        for news in floor_news::read(clear) {
            let [local, border] = &mut self.ends;
            let (sender, receiver) = if from == Face::Local { (local, border) } else { (border, local) };
            let is_shared = news.is_dual || news.is_multi_talker;
            match news.event {
                Event::Taken | Event::Idle => sender.announce(news, now),
                Event::Left => sender.end(now, |turn| turn.talker.is(&news.talkers[0])),
                Event::Request => sender.request(news),
                Event::Release => sender.release(&news, now),
                Event::Deny => receiver.requests.retain(|(track, _)| track.is_empty() || *track != news.track),
                Event::Granted => {
                    sender.end(now, |_| !is_shared);
                    receiver.grant(news, is_shared, now);
                }
            }
        }
    }

    /// Whether a packet of RTP, or of the RTCP beside it, may cross.
    pub(super) fn admit(&mut self, occasion: &Occasion<'_>, packet: &[u8]) -> Result<(), Dropped> {
        let Occasion { policy, session, direction, from, time, now } = *occasion;
        self.muting.take_if(|muting| !muting.holds(policy, time));
        let muting = self.muting.get_or_insert_with(|| policy.muting(session, direction, time));
        if muting.denied.is_empty() {
            return Ok(());
        }
        let end = &mut self.ends[from as usize];
        let words = packet.as_chunks().0.iter().copied().map(u32::from_be_bytes);
        if rtcp::is_rtcp(packet) {
            let source = words.clone().nth(1).ok_or(Dropped::Malformed)?;
            let names_denied = rtcp::all_texts(packet).any(|text| muting.denied.is_named_in(&text));
            return match end.owner(source) {
                owner if names_denied || owner.is_some_and(|turn| turn.is_denied(muting)) => Err(Dropped::DeniedTalker),
                Some(turn) => turn.verdict(muting),
                // Only a talker sends it, and it may overtake Floor Taken as speech does.
                None if packet[1] == SENDER_REPORT && !end.own_user_talks => unnamed(muting),
                None => Ok(()),
            };
        }
        let mut sources = words.skip(2);
        let source = sources.next().ok_or(Dropped::Malformed)?;
        // A mixer lists those whose speech is in the packet (RFC 3550 5.1).
        let mut mixed = sources.take(usize::from(packet[0] & 0x0f));
        if mixed.any(|source| end.owner(source).is_some_and(|turn| turn.is_denied(muting))) {
            return Err(Dropped::DeniedTalker);
        }
        end.admit(source, muting, now)
    }
}

impl End {
    fn announce(&mut self, news: News, now: Instant) {
        (self.is_server, self.own_user_talks) = (true, false);
        let is_late = self.sequence.zip(news.sequence).is_some_and(|((newest, came), sequence)| {
            (1..=MOST).contains(&usize::from(newest.wrapping_sub(sequence))) && now.duration_since(came) < TAIL
        });
        let News { event, talkers, is_list, is_dual, is_multi_talker, sequence, .. } = news;
        let talkers = if event == Event::Taken { talkers } else { Vec::new() };
        if is_late {
            // Its turn is over, but its speech may be as late as it is.
            return talkers.into_iter().for_each(|talker| self.remember(Turn { talker, heard: None, is_dual }, now));
        }
        self.sequence = sequence.map(|sequence| (sequence, now));
        if event == Event::Idle || is_list || !is_multi_talker {
            self.end(now, |turn| turn.is_dual == is_dual && !talkers.iter().any(|talker| turn.goes_on_as(talker)));
        }
        talkers.into_iter().for_each(|talker| self.begin(talker, is_dual, now));
    }

    fn request(&mut self, news: News) {
        self.has_participants |= !news.track.is_empty();
        for talker in news.talkers.into_iter().filter(|talker| !news.track.is_empty() || !talker.names.is_empty()) {
            self.requests.retain(|(track, earlier)| *track != news.track || track.is_empty() && !earlier.is(&talker));
            self.requests.truncate(MOST - 1);
            self.requests.push_front((news.track.clone(), talker));
        }
    }

    fn release(&mut self, news: &News, now: Instant) {
        let is_theirs = |(track, talker): &mut (Vec<u8>, Talker)| match track.is_empty() {
            true => talker.is(&news.talkers[0]),
            false => *track == news.track,
        };
        let mut gone = vec![news.talkers[0].clone()];
        self.requests.retain_mut(|request| {
            let is_over = is_theirs(request);
            gone.extend(is_over.then(|| request.1.clone()));
            !is_over
        });
        if !self.is_server {
            self.end(now, |turn| gone.iter().any(|talker| turn.talker.is(talker)));
        }
    }

    /// The grant is the other end's word, so it cannot replace what this end has said of its own talkers.
    fn grant(&mut self, news: News, is_shared: bool, now: Instant) {
        let asked: Vec<_> = self.requests.iter().filter(|(track, _)| *track == news.track).map(|(_, it)| it).collect();
        if asked.is_empty() && news.track.is_empty() && (self.is_server || self.has_participants) {
            return;
        }
        let granted = &news.talkers[0];
        let mut talker = Talker { ssrc: granted.ssrc.filter(|_| is_shared), ..Talker::default() };
        asked.iter().for_each(|asker| talker.join(asker));
        let (is_named, is_own_user) = (talker.is_named, asked.is_empty() && news.track.is_empty());
        talker.join(&Talker { ssrc: None, ..granted.clone() });
        talker.is_named = is_named || news.track.is_empty() && !self.has_participants;
        self.own_user_talks = is_own_user || self.own_user_talks && is_shared;
        if !is_shared && !self.is_server {
            self.end(now, |_| true);
        }
        if !(is_own_user && talker.names.is_empty()) && (!self.is_server || self.turns.is_empty()) {
            self.begin(talker, false, now);
        }
    }

    fn begin(&mut self, talker: Talker, is_dual: bool, now: Instant) {
        if let Some(turn) = self.turns.iter_mut().find(|turn| turn.goes_on_as(&talker)) {
            turn.is_dual = is_dual;
            return turn.talker.join(&talker);
        }
        self.end(now, |turn| turn.talker.is(&talker) && talker.is_named);
        if self.turns.len() == MOST {
            let oldest = self.turns.remove(0);
            self.remember(oldest, now);
        }
        self.turns.push(Turn { talker, heard: None, is_dual });
    }

    fn end(&mut self, now: Instant, is_over: impl Fn(&Turn) -> bool) {
        let ended: Vec<_> = self.turns.extract_if(.., |turn| is_over(turn)).collect();
        ended.into_iter().for_each(|turn| self.remember(turn, now));
    }

    fn remember(&mut self, turn: Turn, now: Instant) {
        self.past.truncate(MOST - 1);
        self.past.push_front((turn, now));
    }

    /// The latest turn that had this source.
    fn owner(&self, source: u32) -> Option<&Turn> {
        self.turns.iter().rev().chain(self.past.iter().map(|(turn, _)| turn)).find(|turn| turn.has(source))
    }

    fn admit(&mut self, source: u32, muting: &Muting, now: Instant) -> Result<(), Dropped> {
        let is_announced = self.turns.iter().any(|turn| turn.talker.ssrc == Some(source));
        let just_ended = self.past.iter().take_while(|(_, at)| now.duration_since(*at) < TAIL).map(|(turn, _)| turn);
        // A denied talker who has not been heard yet may be behind any source that is not known to be another's.
        let may_be = |turn: &Turn| turn.has(source) || turn.heard.is_none() && !is_announced;
        let is_denied = self.turns.iter().chain(just_ended.clone()).any(|turn| may_be(turn) && turn.is_denied(muting));
        let is_tail = just_ended.clone().any(|turn| turn.has(source));

        let mut is_owned = false;
        for turn in self.turns.iter_mut().filter(|turn| turn.has(source)) {
            (turn.heard, is_owned) = (Some(source), true);
        }
        let mut waiting: Vec<_> = self.turns.iter_mut().filter(|turn| turn.source().is_none()).collect();
        // An earlier talker's last packets must not pass for the new one's source, nor must a denied one's first.
        if let [turn] = &mut waiting[..]
            && !is_owned
            && !is_tail
            && (!is_denied || turn.is_denied(muting))
        {
            (turn.heard, is_owned) = (Some(source), true);
        }
        if is_denied {
            return Err(Dropped::DeniedTalker);
        }
        let could_be = |turn: &&Turn| if is_owned { turn.has(source) } else { turn.source().is_none() };
        if self.turns.iter().any(|turn| could_be(&turn)) {
            return self.turns.iter().filter(could_be).try_for_each(|turn| turn.verdict(muting));
        }
        match self.owner(source) {
            _ if muting.is_urgent => Ok(()),
            Some(turn) if turn.is_denied(muting) => Err(Dropped::DeniedTalker),
            _ if self.own_user_talks => Ok(()),
            _ => unnamed(muting),
        }
    }
}

impl Turn {
    fn source(&self) -> Option<u32> {
        self.talker.ssrc.or(self.heard)
    }

    fn has(&self, source: u32) -> bool {
        self.source() == Some(source)
    }

    /// Whether a message about `talker` only repeats this turn.
    fn goes_on_as(&self, talker: &Talker) -> bool {
        let is_same = if talker.names.is_empty() { self.talker.names.is_empty() } else { self.talker.is(talker) };
        is_same && talker.ssrc.zip(self.source()).is_none_or(|(new, old)| new == old)
    }

    fn is_denied(&self, muting: &Muting) -> bool {
        self.talker.names.iter().any(|name| muting.denied.contains(name))
    }

    /// Of a turn that is not denied.
    fn verdict(&self, muting: &Muting) -> Result<(), Dropped> {
        if self.talker.is_named { Ok(()) } else { unnamed(muting) }
    }
}

fn unnamed(muting: &Muting) -> Result<(), Dropped> {
    if muting.passes_unnamed { Ok(()) } else { Err(Dropped::UnnamedTalker) }
}
