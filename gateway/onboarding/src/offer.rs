//! The file that two operators swap.
//!
//! The signature and the fingerprint are of the offer written anew from its values. So they cover all that is used,
//! and nothing that a mail program or an editor changes.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::{SignedDuration, Timestamp};
use mcptt_certs::file::{Chain, Identity};
use mcptt_certs::{Error, Trust};
use mcptt_config::draft;
use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::result::Result;
use crate::spk::Spk;
use crate::terms::{Terms, row};
use crate::values::{from_toml, inert, one, read_bounded};

const FORMAT: i64 = 1;
const LARGEST: u64 = 128 * 1024;
const MOST_CERTIFICATES: usize = 8;
/// An old answer would bring back a key that has been retired.
const LIFE_DAYS: i64 = 90;

/// One whose signature fits its own certificate. Only the fingerprint tells whose it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    pub(crate) made: Timestamp,
    pub(crate) terms: Terms,
    pub(crate) chain: Chain,
    /// One certificate, which may be the gateway's own.
    pub(crate) authority: Chain,
    /// Makes it an answer: the URI of the gateway that it is for, and the encrypted SPK.
    spk: Option<(String, Vec<u8>)>,
    signature: Vec<u8>,
}

/// The first 128 bits of the SHA-256 of what is signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([u8; 16]);

#[derive(Deserialize)]
struct Version {
    format: i64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(rename = "format")]
    _format: i64,
    made: String,
    gateway: Terms,
    certificates: Certificates,
    spk: Option<Encrypted>,
    signature: Signature,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Certificates {
    chain: String,
    authority: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Encrypted {
    to: String,
    encrypted: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Signature {
    value: String,
}

impl Offer {
    pub fn read(path: &Path) -> Result<Self> {
        let offer = Self::parse(&read_bounded(path, LARGEST)?);
        Ok(offer.map_err(|why| format!("{} is no usable offer: {why}", inert(&path.to_string_lossy())))?)
    }

    pub fn parse(octets: &[u8]) -> Result<Self> {
        let text = mcptt_config::decode(octets)?;
        let placed = |(line, why)| format!("line {line}: {why}");
        let Version { format } = from_toml(&text).map_err(placed)?;
        if format != FORMAT {
            return Err(format!("it has format {format}, and this version reads format {FORMAT}").into());
        }
        let file: Written = from_toml(&text).map_err(placed)?;
        let spk = file.spk.map(|spk| Result::Ok((one("to", &spk.to, draft::sip_uri)?, unwrapped(&spk.encrypted)?)));
        let offer = Self {
            made: file.made.parse().or(Err("`made` is not a time"))?,
            terms: file.gateway.checked()?,
            chain: Chain::from_pem(&file.certificates.chain)?,
            authority: Chain::from_pem(&file.certificates.authority)?,
            spk: spk.transpose()?,
            signature: unwrapped(&file.signature.value)?,
        };
        offer.check_counts()?;
        if !offer.chain.has_signed(offer.signed().as_bytes(), &offer.signature) {
            return Err("its signature does not fit, so it was changed after it was made; ask for it again".into());
        }
        Ok(offer)
    }

    /// With `answering`, it carries the SPK to the maker of that offer.
    pub(crate) fn new(
        terms: Terms,
        ours: &Identity,
        authority: Chain,
        answering: Option<(&Self, &Spk)>,
    ) -> Result<Self> {
        let made = Timestamp::from_second(Timestamp::now().as_second())?;
        let mut offer = Self { made, terms, chain: ours.chain(), authority, spk: None, signature: Vec::new() };
        offer.check_counts()?;
        if let Some((theirs, spk)) = answering {
            let (to, octets) = (theirs.terms.uri.clone(), spk.to_octets().ok_or("the SPK has no `rand`")?);
            let encrypted = theirs.chain.encrypt(offer.context(&to).as_bytes(), &octets).ok_or(
                "the key of their certificate only signs, so no SPK can be encrypted to it; \
                 send them our offer, and add their answer",
            )?;
            offer.spk = Some((to, encrypted));
        }
        offer.signature = ours.sign(offer.signed().as_bytes())?;
        Ok(offer)
    }

    pub fn fingerprint(&self) -> Fingerprint {
        let digest = Sha256::digest(self.signed());
        Fingerprint(std::array::from_fn(|at| digest[at]))
    }

    /// For a reader, such as the operator of another vendor's gateway.
    pub fn sheet(&self) -> Vec<String> {
        let mut lines = vec![format!("The offer of {}, made {}", self.terms.uri, self.made)];
        lines.extend(self.terms.sheet());
        lines.extend(self.chain.presented().take(1).map(|own| row("Certificate", own)));
        match self.authority.certificates()[0] == self.chain.certificates()[0] {
            true => {
                lines.extend([row("Trust", "this certificate alone"), digest_row(&self.authority.certificates()[0])])
            }
            false => lines.extend(trust_rows(&self.authority)),
        }
        lines.push(row("Protection", "XML encrypted and signed (TS 24.379 6.6), floor control in SRTCP"));
        lines.push(row("Keys for XML", "derived from the SPK and the URI of the gateway that sends"));
        lines.push(row("Encrypted URIs", "URL-safe base64"));
        lines.push(row(
            "SPK",
            self.spk.as_ref().map_or("none in this file".into(), |(to, _)| format!("encrypted for {to}")),
        ));
        lines.push(row("Fingerprint", self.fingerprint()));
        lines
    }

    pub fn to_text(&self) -> String {
        let head =
            "# An offer to connect MCPTT systems, for `mcptt-gateway partner add`. It is signed, so do not edit it.";
        format!("{head}\n{}[signature]\nvalue = {}\n", self.signed(), wrapped(&self.signature))
    }

    /// The SPK of an answer.
    pub(crate) fn open(&self, our_uri: &str, ours: &Identity) -> Result<Option<Spk>> {
        let Some((to, encrypted)) = &self.spk else { return Ok(None) };
        if to != our_uri {
            return Err(format!("this answers the offer of {to}, and we are {our_uri}").into());
        }
        let octets = ours.decrypt(self.context(to).as_bytes(), encrypted);
        let why = "its SPK does not open with our private key: they have answered an offer that was made with another \
                   key, which may have been a forged one; tell them, and send our offer again";
        Ok(Some(Spk::from_octets(&octets.ok_or(why)?).ok_or("what it carries is no SPK")?))
    }

    pub(crate) fn check_age(&self) -> Result<()> {
        let (age, day) = (Timestamp::now().duration_since(self.made), SignedDuration::from_hours(24));
        if age < -day || age.as_hours() > 24 * LIFE_DAYS {
            let made = self.made;
            return Err(format!(
                "it was made {made}, and lasts {LIFE_DAYS} days; check the clock, or ask for a new one"
            )
            .into());
        }
        Ok(())
    }

    /// Whether a gateway with this trust would accept the offer's certificate, in both directions.
    pub(crate) fn check_proven(&self, trust: &Trust) -> Result<()> {
        let chain = self.chain.certificates();
        trust
            .proves_server(chain)
            .map_err(|why| format!("the certificate of {} would be refused: {why}", trust.name()))?;
        trust.proves(chain).map_err(|why| {
            let remedy = if why == Error::WrongPurpose { "; `--accept-server-usage` lets it pass" } else { "" };
            format!("the certificate of {} would be refused as a client's: {why}{remedy}", trust.name()).into()
        })
    }

    fn check_counts(&self) -> Result<()> {
        if self.chain.certificates().len() > MOST_CERTIFICATES || self.authority.certificates().len() > 1 {
            return Err(
                format!("an offer has one authority, and a chain of {MOST_CERTIFICATES} certificates at most").into()
            );
        }
        Ok(())
    }

    /// Ties an encrypted SPK to both gateways, so that nobody can pass it on under a signature of their own.
    fn context(&self, to: &str) -> String {
        let sender = hex::encode(Sha256::digest(&self.chain.certificates()[0]));
        format!("mcptt-gateway offer {FORMAT} {} {to} {sender}", self.terms.uri)
    }

    fn signed(&self) -> String {
        let (terms, chain, authority) = (self.terms.written(), self.chain.to_pem(), self.authority.to_pem());
        let spk = self.spk.as_ref().map(|(to, spk)| format!("[spk]\nto = \"{to}\"\nencrypted = {}\n\n", wrapped(spk)));
        format!(
            "format = {FORMAT}\nmade = \"{}\"\n\n[gateway]\n{terms}\n\
             [certificates]\nchain = '''\n{chain}'''\nauthority = '''\n{authority}'''\n\n{}",
            self.made,
            spk.unwrap_or_default()
        )
    }
}

/// The certificates that are to be trusted, for a reader.
pub(crate) fn trust_rows(authorities: &Chain) -> Vec<String> {
    let each = authorities.presented().zip(authorities.certificates());
    each.flat_map(|(presented, der)| [row("Trust", presented), digest_row(der)]).collect()
}

fn digest_row(der: &[u8]) -> String {
    row("  its SHA-256", hex::encode(Sha256::digest(der)))
}

/// In lines short enough for mail.
fn wrapped(octets: &[u8]) -> String {
    format!("'''\n{}'''", octets.chunks(48).map(|line| STANDARD.encode(line) + "\n").collect::<String>())
}

fn unwrapped(text: &str) -> Result<Vec<u8>> {
    Ok(STANDARD.decode(text.split_whitespace().collect::<String>()).or(Err("a value in base64 is damaged"))?)
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.chunks(2).map(hex::encode).collect::<Vec<_>>().join("-"))
    }
}

impl FromStr for Fingerprint {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let (digits, mut octets) = (text.replace(|it: char| it.is_whitespace() || "-:".contains(it), ""), [0; 16]);
        hex::decode_to_slice(digits, &mut octets).or(Err("a fingerprint has eight groups of four hex digits"))?;
        Ok(Self(octets))
    }
}
