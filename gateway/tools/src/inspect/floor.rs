//! Protected floor control in a capture: whether it opens, and under which `cs_id`.

use std::collections::BTreeMap;

use mcptt_config::Key;
use mcptt_crypto::{KeyId, SrtcpKey, srtcp_key_id};

use super::keys::Inspector;
use super::records::Flow;
use crate::report::{Line, Report};
use crate::words::count;

/// The RTCP packet type of floor control.
const APP: u8 = 204;

/// The packets under each key on each flow. The first of them is judged.
#[derive(Default)]
pub(super) struct Tally(BTreeMap<(Flow, KeyId), (usize, Line)>);

impl Tally {
    /// Takes any datagram. Only floor control whose MKI is a key of the file counts.
    pub(super) fn add(&mut self, inspector: &Inspector<'_>, flow: Flow, datagram: &[u8]) {
        let [0x80..=0x9f, APP, ..] = datagram else { return };
        let id = srtcp_key_id(datagram);
        let keys = inspector.keys.iter().map(|held| &*held.key).filter(|key| Some(key.id) == id);
        let Some(id) = keys.clone().next().map(|key| key.id) else { return };
        let judge = || {
            // Two sides may each have a key of this ID.
            let mut lines: Vec<_> = keys.map(|key| judge(key, datagram)).collect();
            lines.swap_remove(lines.iter().position(|line| matches!(line, Line::Fact(_))).unwrap_or(0))
        };
        self.0.entry((flow, id)).or_insert_with(|| (0, judge())).0 += 1;
    }

    pub(super) fn reports(&self) -> impl Iterator<Item = (String, Report)> {
        self.0.iter().map(|((flow, _), (packets, line))| {
            (format!("{flow}: {} of floor control", count(*packets, "packet")), Report::of(line.clone()))
        })
    }
}

fn judge(key: &Key, packet: &[u8]) -> Line {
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
