//! A talk burst through both relays.

use mcptt_sim::floor::{FieldId, Kind};
use mcptt_sim::{Call, Stream};

use super::cast::ALICE;
use crate::words::Failure;

/// A second of speech.
const PACKETS: usize = 50;

/// Alice, who asked for the floor with her INVITE, speaks and releases it. Tells what was counted at each end.
pub(super) async fn burst(alice: &Call, bob: &Call) -> Result<String, Failure> {
    alice.wait_for_floor(Kind::GRANTED).await?;
    if bob.wait_for_floor(Kind::TAKEN).await?.text(FieldId::GRANTED_PARTY) != Some(ALICE) {
        return Err("Bob was not told that Alice has the floor".into());
    }
    for packet in alice.speak(PACKETS).await? {
        if bob.media()?.next_speech().await?.octets != packet {
            return Err("Bob did not get Alice's speech as she sent it".into());
        }
    }
    alice.release_floor()?;
    tokio::try_join!(alice.wait_for_floor(Kind::IDLE), bob.wait_for_floor(Kind::IDLE))?;

    let (speech, floor) = (alice.media()?.counts(Stream::Speech), alice.media()?.counts(Stream::Floor));
    Ok(format!(
        "Floor:  granted to Alice, released, idle. She sent {} and received {} packets, re-keyed at each gateway.\n\
         Speech: Alice sent {} packets and Bob received {}, octet for octet the same.",
        floor.sent,
        floor.received,
        speech.sent,
        bob.speech_heard()
    ))
}
