//! The key that two gateways share.

use std::path::Path;

use mcptt_config::{FLOOR_CS_ID, FreshKey, Key};
use mcptt_crypto::{KeyId, KeyKind};
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::result::Result;
use crate::values::{from_toml, read_bounded};

pub(crate) struct Spk {
    pub(crate) id: KeyId,
    secret: Zeroizing<[u8; 16]>,
    /// `rand` and `cs_id`.
    floor: Option<([u8; 16], u8)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    id: String,
    secret: String,
    rand: Option<String>,
    cs_id: Option<u8>,
}

impl Spk {
    pub(crate) fn fresh() -> Self {
        let key = FreshKey::new(KeyKind::Spk);
        Self { id: key.id, secret: Zeroizing::new(*key.secret.expose()), floor: Some((key.rand, FLOOR_CS_ID)) }
    }

    pub(crate) fn of(key: &Key) -> Self {
        Self { id: key.id, secret: Zeroizing::new(*key.recipe.secret.expose()), floor: key.recipe.floor }
    }

    pub(crate) fn has_secret_of(&self, key: &Key) -> bool {
        *self.secret == *key.recipe.secret.expose()
    }

    /// From a file with the lines of [`Spk::lines`]. No error shows any of it.
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let text = Zeroizing::new(mcptt_config::decode(&read_bounded(path, 4096)?)?);
        let spk = from_toml::<Written>(&text).ok().and_then(|file| {
            let rand = file.rand.map_or(Some(None), |rand| octets(&rand).map(Some))?;
            Self::new(
                octets(&file.id)?,
                octets(&file.secret)?,
                rand.map(|rand| (rand, file.cs_id.unwrap_or(FLOOR_CS_ID))),
            )
        });
        let form =
            "`id = \"3…\"` with 8 hex digits, `secret = \"…\"` with 32, and if agreed `rand` with 32 and `cs_id`";
        Ok(spk.ok_or_else(|| format!("{} must have only the lines {form}", path.display()))?)
    }

    /// The ID, the secret, `rand` and `cs_id`: 37 octets.
    pub(crate) fn to_octets(&self) -> Option<Zeroizing<Vec<u8>>> {
        let ((rand, cs_id), id) = (self.floor?, self.id.get().to_be_bytes());
        Some([&id[..], &*self.secret, &rand, &[cs_id]].concat().into())
    }

    pub(crate) fn from_octets(octets: &[u8]) -> Option<Self> {
        let (id, rest) = octets.split_first_chunk()?;
        let (secret, rest) = rest.split_first_chunk()?;
        let (rand, &[cs_id]) = rest.split_first_chunk()? else { return None };
        Self::new(*id, *secret, Some((*rand, cs_id)))
    }

    /// The lines that are the same in both holders' key files.
    pub(crate) fn lines(&self) -> Zeroizing<String> {
        let floor = self.floor.map(|(rand, cs_id)| format!("rand = \"{}\"\ncs_id = {cs_id}\n", hex::encode(rand)));
        let secret = Zeroizing::new(hex::encode(*self.secret));
        format!("id = \"{}\"\nsecret = \"{}\"\n{}", self.id, *secret, floor.unwrap_or_default()).into()
    }

    fn new(id: [u8; 4], secret: [u8; 16], floor: Option<([u8; 16], u8)>) -> Option<Self> {
        let id = KeyId::new(u32::from_be_bytes(id));
        (id.kind() == Some(KeyKind::Spk)).then(|| Self { id, secret: secret.into(), floor })
    }
}

fn octets<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut octets = [0; N];
    hex::decode_to_slice(text, &mut octets).ok().map(|()| octets)
}
