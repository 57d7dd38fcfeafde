//! Protected floor control in a capture: whether it opens, and under which `cs_id`.

use std::collections::BTreeMap;

use mcptt_config::Key;
use mcptt_crypto::{KeyId, KeyKind, SrtcpKey, srtcp_key_id};

use super::keys::Inspector;
use super::records::Flow;
use crate::report::{Line, Report};
use crate::words::count;

/// The RTCP packet type of floor control.
const APP: u8 = 204;

/// The packets under each key on each flow. The first of them is judged.
#[derive(Default)]
pub(super) struct Tally(BTreeMap<(Flow, KeyId), (usize, Vec<u8>)>);

impl Tally {
    /// Takes any datagram. Only floor control counts whose MKI is a key of the file, or one that an upload may bring.
    pub(super) fn add(&mut self, inspector: &Inspector<'_>, flow: Flow, datagram: &[u8]) {
        let [0x80..=0x9f, APP, ..] = datagram else { return };
        let counts =
            |id: &KeyId| id.kind() == Some(KeyKind::Csk) || inspector.keys.iter().any(|held| held.key.id == *id);
        if let Some(id) = srtcp_key_id(datagram).filter(counts) {
            self.0.entry((flow, id)).or_insert_with(|| (0, datagram.into())).0 += 1;
        }
    }

    /// Of the keys that the inspector has in the end.
    pub(super) fn reports(&self, inspector: &Inspector<'_>) -> impl Iterator<Item = (String, Report)> {
        self.0.iter().filter_map(|((flow, id), (packets, first))| {
            // Two sides, or two users, may each have a key of this ID.
            let keys = inspector.keys.iter().filter(|held| held.key.id == *id);
            let line = keys.map(|held| judge(&held.key, first)).min_by_key(|line| !matches!(line, Line::Fact(_)))?;
            Some((format!("{flow}: {} of floor control", count(*packets, "packet")), Report::of(line)))
        })
    }
}

pub(crate) fn judge(key: &Key, packet: &[u8]) -> Line {
    let id = key.id;
    let Some((rand, configured)) = key.recipe.floor else {
        return Line::fault(format!("key {id} has no `rand`"), format!("add the peer's `rand` to key {id}"));
    };
    let opens =
        |cs_id: &u8| SrtcpKey::new(id, &key.recipe.secret, &rand, *cs_id).unprotect(&mut packet.to_vec()).is_ok();
    match [configured].into_iter().chain(0..=u8::MAX).find(opens) {
        Some(cs_id) if cs_id == configured => Line::Fact(format!("the first decrypts under key {id}")),
        Some(cs_id) => Line::fault(
            format!("the sender's CS-ID is not {configured}"),
            format!("set `cs_id = {cs_id}` for key {id}"),
        ),
        None => Line::fault(
            format!("the first does not decrypt under key {id}, with any CS-ID"),
            format!("compare the `rand` of key {id} with the peer's, and its `secret` if signatures fail too"),
        ),
    }
}
