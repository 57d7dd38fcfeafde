//! Gateways that anchor media, and calls with a media end on each side.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::floor::{Field, FieldId, Kind, Message};
use mcptt_sim::{Draft, MediaEnd, Opened, Reply, Session, Stream};
use mcptt_sip::mime::Entity;
use mcptt_sip::sdp::{self, Sdp};
use mcptt_sip::{Method, Transport};
use mcptt_tests::keys::{FIRE_SPK, Key, LOCAL_SPK};
use mcptt_tests::{Builder, Call, Gateway, PATIENCE, Pair, Place, Result, Rig, Signal, Site};

const RAND: [u8; 16] = *b"sixteen at whim.";

/// What a call with speech and floor control adds to the `ports` counter.
pub(crate) const PORTS_OF_A_CALL: u64 = 8;

/// A receiver report with no blocks.
pub(crate) const REPORT: &[u8] = b"\x80\xc9\x00\x01ssrc";

/// Sets `[media]` on the site's own addresses, and gives each SPK a `rand`.
pub(crate) fn anchor(site: &Site) {
    site.config("state = 'state'\n[media]\nlocal = '{inside}.1'\nborder = '{border}.3'");
    site.config("[media]\nports = '16000-16999'\npause_ms = 20\nthreads = 3");
    give_rand(site, "spk");
}

pub(crate) fn give_rand(site: &Site, kind: &str) {
    site.edit("keys.toml", |keys| {
        for key in keys[kind].as_array_mut().unwrap() {
            key.as_table_mut().unwrap().insert("rand".into(), hex::encode(RAND).into());
        }
    });
}

pub(crate) fn anchored() -> Builder {
    Rig::builder().with(anchor)
}

pub(crate) async fn anchored_pair() -> Pair {
    Pair::start(Transport::Tls, |police, fire| [police, fire].into_iter().for_each(anchor)).await
}

pub(crate) fn floor_key(spk: Key) -> Option<SrtcpKey> {
    Some(SrtcpKey::new(KeyId::new(spk.id), &Xpk::new(spk.secret), &RAND, 6))
}

pub(crate) fn end_at(address: impl Into<IpAddr>, key: Option<SrtcpKey>) -> MediaEnd {
    MediaEnd::bind(address, key).unwrap().with_patience(PATIENCE)
}

/// An end at the local server's address.
pub(crate) fn inside_end(rig: &Rig) -> MediaEnd {
    end_at(rig.local.address().ip(), floor_key(LOCAL_SPK))
}

/// An end at the fire service's address.
pub(crate) fn fire_end(rig: &Rig) -> MediaEnd {
    end_at(rig.fire.address().ip(), floor_key(FIRE_SPK))
}

pub(crate) fn address(site: &Site, place: Place) -> IpAddr {
    site.network.address(place).ip()
}

/// An end's description, for an offer or an answer.
pub(crate) fn description(end: &MediaEnd) -> Entity {
    end.media().offer()
}

/// The same after a change to its text.
pub(crate) fn edited(end: &MediaEnd, change: impl FnOnce(String) -> String) -> Entity {
    Entity::new(sdp::MEDIA_TYPE, change(String::from_utf8(description(end).write().1.into()).unwrap()))
}

/// Puts this description in place of the draft's own.
pub(crate) fn describing<M>(mut draft: Draft<M>, description: Entity) -> Draft<M> {
    draft.parts.retain(|part| part.media_type() != sdp::MEDIA_TYPE);
    draft.parts.insert(0, description);
    draft
}

pub(crate) fn sdp_of(body: &Opened) -> Sdp {
    body.sdp().expect("a session description")
}

pub(crate) fn text_of(body: &Opened) -> String {
    String::from_utf8(sdp_of(body).to_bytes()).unwrap()
}

/// A call from the local server to the fire service.
pub(crate) struct Talk {
    pub(crate) call: Call,
    pub(crate) inside: MediaEnd,
    pub(crate) fire: MediaEnd,
}

impl Talk {
    pub(crate) async fn place(rig: &Rig) -> Result<Self> {
        Self::between(rig, inside_end(rig), fire_end(rig)).await
    }

    pub(crate) async fn between(rig: &Rig, inside: MediaEnd, fire: MediaEnd) -> Result<Self> {
        let descriptions = [description(&inside), description(&fire)];
        Self::described(rig, inside, fire, descriptions).await
    }

    /// With an offer and an answer that need not tell the truth about the ends.
    pub(crate) async fn described(
        rig: &Rig,
        inside: MediaEnd,
        fire: MediaEnd,
        [offer, answer]: [Entity; 2],
    ) -> Result<Self> {
        let invite = describing(rig.invite_out(), offer);
        let call = Call::place_with(&rig.local, invite, &rig.fire, |ok| describing(ok, answer)).await?;
        fire.connect(&sdp_of(&call.invite.opened));
        inside.connect(&sdp_of(&call.answer.opened));
        Ok(Self { call, inside, fire })
    }

    pub(crate) async fn flows(&self) -> Result {
        flows(&self.inside, &self.fire).await
    }

    /// Hangs up, and waits until the gateway holds nothing.
    pub(crate) async fn finish(self, rig: &Rig) -> Result {
        self.call.hang_up().await?;
        finish(rig).await
    }
}

/// A further offer and its answer. Gives the offer and the response as they arrived.
pub(crate) async fn exchange(
    method: Method,
    (from, offer): (&mut Session, Entity),
    (to, answer): (&mut Session, Entity),
) -> Result<(Opened, Reply)> {
    let mut request = from.send(method, vec![offer])?;
    let mut incoming = to.expect(method).await?;
    incoming.accept(vec![answer])?;
    let reply = request.success().await?;
    if method == Method::INVITE {
        incoming.acknowledged().await?;
    }
    Ok((incoming.opened, reply))
}

/// A floor message that no other is like.
pub(crate) fn marked_message() -> Message {
    Message::new(Kind::IDLE).with(Field::new(FieldId(99), rand::random::<[u8; 6]>()))
}

/// Sends a packet on a stream, which must be the next to arrive there. So whatever was sent before it was dropped.
pub(crate) async fn crosses(stream: Stream, from: &MediaEnd, to: &MediaEnd) -> Result {
    let (sent, arrived) = match stream {
        Stream::Speech => (from.send_speech()?, to.next_speech().await?),
        Stream::Rtcp => {
            let report = [&REPORT[..4], &rand::random::<[u8; 4]>()].concat();
            from.send_raw(stream, &report)?;
            (report, to.next_rtcp().await?)
        }
        Stream::Floor => {
            let message = marked_message();
            from.send_floor(std::slice::from_ref(&message))?;
            assert_eq!(Message { ssrc: 0, ..to.next_floor().await? }, message);
            return Ok(());
        }
    };
    assert_eq!(arrived.octets, sent);
    assert_eq!(Some(arrived.from), to.peer().address(stream), "it comes from the port that the gateway named");
    Ok(())
}

/// All three streams cross, both ways.
pub(crate) async fn flows(one: &MediaEnd, other: &MediaEnd) -> Result {
    for stream in [Stream::Speech, Stream::Rtcp, Stream::Floor] {
        crosses(stream, one, other).await?;
        crosses(stream, other, one).await?;
    }
    Ok(())
}

/// The numbers in the gateway's `media` line.
pub(crate) async fn counters(gateway: &Gateway) -> BTreeMap<String, u64> {
    let mark = gateway.mark();
    gateway.signal(Signal::USR1);
    let line = gateway.wait_for_line(mark, " packets=").await;
    let pairs = line.split(' ').filter_map(|word| word.trim_start_matches("packets=").split_once('='));
    pairs.filter_map(|(name, value)| Some((name.to_owned(), value.parse().ok()?))).collect()
}

/// Waits until a counter has this value.
pub(crate) async fn counted(gateway: &Gateway, name: &str, value: u64) {
    let began = Instant::now();
    loop {
        let counters = counters(gateway).await;
        if counters[name] == value {
            return;
        }
        assert!(began.elapsed() < PATIENCE, "{name} is not {value} in {counters:?}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Waits until every port is back and the tables are empty, and checks that nothing has leaked.
pub(crate) async fn finish(rig: &Rig) -> Result {
    counted(&rig.gateway, "ports", 0).await;
    rig.finish().await;
    Ok(())
}
