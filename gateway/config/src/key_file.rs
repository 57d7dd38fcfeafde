//! The key file.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use mcptt_crypto::{KeyId, KeyKind};
use mcptt_policy::Fault;
use mcptt_policy::reader::{self, Table, Value};
use zeroize::Zeroizing;

use crate::address::sip_uri;
use crate::files::{Findings, Source};
use crate::key::{Key, Recipe, User};
use crate::keys::KeyRing;
use crate::seal::{Seals, TopologySecrets};

/// What the key file holds.
pub(crate) struct KeyFile {
    pub(crate) seals: Seals,
    pub(crate) secrets: Arc<TopologySecrets>,
    /// By the name of the side.
    pub(crate) rings: BTreeMap<String, KeyRing>,
}

/// `sides` are the names that `shared_with` may give. With none, it may give any.
pub(crate) fn parse(text: &str, sides: &[&str]) -> Result<KeyFile, Vec<Fault>> {
    reader::read(text, |file| {
        file.format(1);
        let secret = file.required("topology_secret").parse(hex::<32>);
        let previous = file.optional("previous_topology_secrets").parse_each(hex::<32>).unwrap_or_default();
        let mut rings: BTreeMap<String, KeyRing> = BTreeMap::new();
        let mut add = |table: &Table<'_>, side: &str, key: Key| {
            let id = key.id;
            if !rings.entry(side.to_owned()).or_default().add(key) {
                table.fault(Fault::new(format!("`{side}` has two keys with the ID {id}")).with_remedy("remove one"));
            }
        };
        for mut table in file.optional("csk").tables() {
            if let Some(key) = csk(&mut table) {
                add(&table, "local", key);
            }
        }
        for mut table in file.optional("spk").tables() {
            let (side, choices) = (table.required("shared_with"), sides.iter().map(|side| (*side, *side)));
            let side = if sides.is_empty() { side.string() } else { side.one_of(&choices.collect::<Vec<_>>()) };
            if let Some((key, side)) = spk(&mut table).zip(side) {
                add(&table, side, key);
            }
        }
        let secrets = Arc::new(TopologySecrets { current: secret?, previous });
        Some(KeyFile { seals: Seals::new(secrets.current(), &secrets.previous()), secrets, rings })
    })
}

/// The keys of a key file that is read without its `gateway.toml`, by the name of the side.
pub fn load_rings(path: &Path) -> Result<BTreeMap<String, KeyRing>, Findings> {
    let mut findings = Findings::default();
    let source = Source::read(path).map_err(|fault| findings.error(None, &fault)).ok();
    let source = source.map(|source| Source { is_secret: true, ..source });
    let file = source.and_then(|source| findings.take(&source, parse(&source.text, &[])));
    file.map(|file| file.rings).ok_or(findings)
}

fn csk(table: &mut Table<'_>) -> Option<Key> {
    let user = table.required("user").parse(|user| sip_uri(user).map(|_| user));
    let underived = table.optional("kdf").one_of(&[("none", ())]).is_some();
    let identity = user.filter(|_| !underived);
    let key = key(table, KeyKind::Csk, Some((identity, identity)))?;
    Some(Key { user: Some(User::new(user?)), ..key })
}

fn spk(table: &mut Table<'_>) -> Option<Key> {
    let identities = kdf(table.optional("kdf"));
    key(table, KeyKind::Spk, identities)
}

/// A [`Recipe`]'s `ours` and `theirs`.
type Derivation<'a> = (Option<&'a str>, Option<&'a str>);

fn kdf(value: Value<'_>) -> Option<Derivation<'_>> {
    if !value.is_present() {
        let fault = Fault::new("an SPK needs `kdf`, because the specifications leave its derivation open");
        value.fault(
            fault.with_remedy("agree on `kdf = \"none\"` or `kdf = { ours = \"sip:...\", theirs = \"sip:...\" }`"),
        );
    }
    if !value.is_table() {
        return value.one_of(&[("none", (None, None))]);
    }
    let mut table = value.table()?;
    let (ours, theirs) = (table.required("ours").string(), table.required("theirs").string());
    Some((Some(ours?), Some(theirs?)))
}

fn key(table: &mut Table<'_>, kind: KeyKind, derivation: Option<Derivation<'_>>) -> Option<Key> {
    let id = table.required("id").parse(|text| id(text, kind));
    let secret = table.required("secret").parse(hex::<16>);
    let rand = table.optional("rand").parse(hex::<16>);
    let cs_id = table.optional("cs_id").integer(0..=u8::MAX);
    let from = table.optional("from").timestamp();
    let until_value = table.optional("until");
    let until = until_value.timestamp();
    if from.zip(until).is_some_and(|(from, until)| until <= from) {
        until_value.fault(Fault::new("`until` is not after `from`").with_remedy("swap them, or correct one"));
    }
    let (ours, theirs) = derivation?;
    let recipe = Recipe::new(*secret?, ours, theirs, rand.as_deref().copied(), cs_id);
    Some(Key { from, until, ..recipe.key(id?) })
}

fn id(text: &str, kind: KeyKind) -> Result<KeyId, Fault> {
    let id = KeyId::new(u32::from_be_bytes(*hex::<4>(text)?));
    match kind {
        _ if id.kind() == Some(kind) => Ok(id),
        KeyKind::Csk => Err(Fault::new("the ID of a CSK starts with 2").with_remedy("an SPK belongs under [[spk]]")),
        KeyKind::Spk => Err(Fault::new("the ID of an SPK starts with 3").with_remedy("a CSK belongs under [[csk]]")),
    }
}

fn hex<const N: usize>(text: &str) -> Result<Zeroizing<[u8; N]>, Fault> {
    let mut octets = Zeroizing::new([0; N]);
    hex::decode_to_slice(text, &mut *octets).map_err(|error| {
        let found = match error {
            hex::FromHexError::InvalidHexCharacter { index, .. } => format!("character {} is not one", index + 1),
            _ => format!("there are {} characters", text.chars().count()),
        };
        Fault::new(format!("this needs {} hex digits, but {found}", 2 * N))
            .with_remedy("write 0-9 and a-f only, with no spaces, colons or `0x`")
    })?;
    Ok(octets)
}
