//! Receiving confidentiality protected content (6.6.2.4).

use compact_str::CompactString;
use mcptt_xml::{BodyKind, Document, Element, ElementId};
use percent_encoding::percent_decode_str;
use smallvec::SmallVec;

use crate::key::IV_LENGTH;
use crate::names::{AES128_GCM, TYPE_CONTENT, TYPE_ELEMENT, URI_ALGORITHM, URI_HOST};
use crate::sensitive::{Sensitive, type_attributes};
use crate::syntax::{Fault, base64, binary, check_method, find_key, named_key, required, strip_prefix};
use crate::{KeyId, Keys};

/// How often one value may have been encrypted.
const MAX_LAYERS: usize = 3;

/// What [`decrypt`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Opened {
    /// The distinct keys that decrypted something. It is empty when nothing was encrypted.
    pub keys: Vec<KeyId>,
    /// A field that could have been encrypted came in clear.
    pub clear_sensitive: bool,
}

/// Why a document cannot be decrypted (warning 140).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecryptError {
    /// The key is not one of the sender's.
    #[error("encrypted under the unknown key {0}")]
    UnknownKey(KeyId),
    /// No key is named, and the sender has no current one.
    #[error("encrypted content names no key, and there is no current one")]
    NoKey,
    /// The GCM tag does not fit: the content has changed, or the key's secret or derivation is not the sender's.
    #[error("content does not decrypt under key {0}")]
    WrongTag(KeyId),
    /// The named field asks for something other than AES-128-GCM over XML.
    #[error("unsupported {0} in encrypted content")]
    UnsupportedAlgorithm(&'static str),
    /// The named field is missing, doubled or unreadable.
    #[error("missing or malformed {0} in encrypted content")]
    Malformed(&'static str),
    /// What was decrypted is not well formed in its place.
    #[error("bad decrypted content: {0}")]
    BadPlaintext(#[from] mcptt_xml::Error),
    /// Encrypted content holds encrypted content, and so on.
    #[error("content encrypted more than {MAX_LAYERS} times")]
    TooManyLayers,
}

/// Decrypts in place whatever is encrypted in any element or attribute, marks it as secret, and turns
/// `type="Encrypted"` into `type="Normal"`.
///
/// Content that names no key is under `signer`, or else under the current key. After success nothing encrypted is
/// left. After an error the document is decrypted in part, and must be dropped.
pub fn decrypt(
    document: &mut Document,
    kind: BodyKind,
    keys: &dyn Keys,
    signer: Option<KeyId>,
) -> Result<Opened, DecryptError> {
    if is_encrypted_data(&document.root()) {
        return Err(DecryptError::Malformed("root element"));
    }
    let sensitive = Sensitive::of(document, kind);
    let mut opener = Opener { keys, signer, used: Vec::new() };
    let mut clear_sensitive = false;
    // Each element comes with the number of encryptions that it was inside.
    let mut pending = Vec::with_capacity(16);
    pending.push((document.root().id(), 0));
    while let Some((id, around)) = pending.pop() {
        opener.attributes(document, id, around)?;
        let within = opener.content(document, id, around)?;
        let element = document.get(id);
        clear_sensitive = clear_sensitive
            || (within == 0 && sensitive.content(element).is_some())
            || (around == 0 && element.attributes().any(|a| !a.is_secret() && sensitive.attribute(element, a)));
        pending.extend(element.children().map(|child| (child.id(), within)));
    }
    Ok(Opened { keys: opener.used, clear_sensitive })
}

/// The plaintext of one `CipherValue`, under the key of this `KeyName` or else the current one.
///
/// Nothing around it is checked, and neither is the plaintext. What is to be passed on needs [`decrypt`].
pub fn decrypt_value(cipher_value: &str, key_name: Option<&str>, keys: &dyn Keys) -> Result<String, DecryptError> {
    let key = key_name.map(|name| KeyId::from_name(name).ok_or(Fault::Malformed("KeyName"))).transpose()?;
    let octets = base64(cipher_value).ok_or(Fault::Malformed("CipherValue"))?;
    Ok(Ciphertext::of_value(octets, key)?.open(keys, None)?.0)
}

struct Opener<'k> {
    keys: &'k dyn Keys,
    signer: Option<KeyId>,
    used: Vec<KeyId>,
}

/// One encrypted value, from an element or a URI.
struct Ciphertext {
    key: Option<KeyId>,
    iv: [u8; IV_LENGTH],
    /// With the tag.
    data: Vec<u8>,
}

impl Opener<'_> {
    /// 6.6.2.4.3.
    fn attributes(&mut self, document: &mut Document, id: ElementId, around: usize) -> Result<(), DecryptError> {
        let mut opened = Vec::new();
        for attribute in document.get(id).attributes() {
            let (mut value, mut layers) = (attribute.value(), around);
            while is_encrypted_uri(&value) {
                layers = one_more(layers)?;
                value = self.open(Ciphertext::of_uri(&value)?)?.into();
            }
            if layers > around {
                opened.push((attribute.qualified_name().to_owned(), value.into_owned()));
            }
        }
        for (name, value) in opened {
            mcptt_xml::check_characters(&value)?;
            document.set_attribute(id, &name, &value);
            document.mark_attribute_secret(id, &name);
        }
        Ok(())
    }

    /// 6.6.2.4.2. Returns the number of encryptions that the content was inside.
    fn content(&mut self, document: &mut Document, id: ElementId, around: usize) -> Result<usize, DecryptError> {
        let mut layers = around;
        while document.get(id).children().any(|child| is_encrypted_data(&child)) {
            layers = one_more(layers)?;
            self.layer(document, id)?;
            document.mark_secret(id);
        }
        loop {
            let claim = type_attributes(document.get(id), "Encrypted").next();
            let Some(name) = claim.map(|claim| CompactString::new(claim.qualified_name())) else { return Ok(layers) };
            if layers == around {
                return Err(DecryptError::Malformed("EncryptedData"));
            }
            document.set_attribute(id, &name, "Normal");
        }
    }

    /// Puts its plaintext in the place of each `EncryptedData` child. White space around an only child is layout.
    fn layer(&mut self, document: &mut Document, id: ElementId) -> Result<(), DecryptError> {
        let element = document.get(id);
        let alone = element.children().count() == 1 && (!element.has_text() || element.text().trim_ascii().is_empty());
        let encrypted: SmallVec<[_; 2]> = element.children().filter(is_encrypted_data).map(Element::id).collect();
        for child in encrypted {
            let plaintext = self.open(Ciphertext::of_element(document.get(child))?)?;
            if alone { document.set_content(id, &plaintext)? } else { document.replace(child, &plaintext)? }
        }
        Ok(())
    }

    fn open(&mut self, ciphertext: Ciphertext) -> Result<String, DecryptError> {
        let (plaintext, key) = ciphertext.open(self.keys, self.signer)?;
        if !self.used.contains(&key) {
            self.used.push(key);
        }
        Ok(plaintext)
    }
}

impl Ciphertext {
    /// F.1.3 item 3.
    fn of_element(encrypted: Element) -> Result<Ciphertext, Fault> {
        if encrypted.attribute("Type").is_some_and(|name| ![TYPE_CONTENT, TYPE_ELEMENT].contains(&name.trim_ascii())) {
            return Err(Fault::Unsupported("Type"));
        }
        check_method(encrypted, "EncryptionMethod", AES128_GCM)?;
        let unnamed = Self::of_value(binary(required(encrypted, "CipherData")?, "CipherValue")?, None)?;
        Ok(Ciphertext { key: named_key(encrypted)?, ..unnamed })
    }

    fn of_value(mut data: Vec<u8>, key: Option<KeyId>) -> Result<Ciphertext, Fault> {
        let iv = *data.first_chunk().ok_or(Fault::Malformed("CipherValue"))?;
        data.drain(..IV_LENGTH);
        Ok(Ciphertext { key, iv, data })
    }

    /// With the key that opened it.
    fn open(self, keys: &dyn Keys, signer: Option<KeyId>) -> Result<(String, KeyId), DecryptError> {
        let key = find_key(keys, self.key.or(signer))?;
        let plaintext = key.decrypt(&self.iv, self.data).ok_or(DecryptError::WrongTag(key.id()))?;
        Ok((String::from_utf8(plaintext).map_err(|_| mcptt_xml::Error::BadEncoding)?, key.id()))
    }

    /// 6.6.2.3.4, with the parameters in any order.
    fn of_uri(uri: &str) -> Result<Ciphertext, Fault> {
        let parts = strip_prefix(uri.trim_ascii(), "sip:").and_then(|rest| rest.split_once('@'));
        let (user, _) = parts.filter(|(_, host)| host.eq_ignore_ascii_case(URI_HOST)).ok_or(Fault::Malformed("URI"))?;
        let user = percent_decode_str(user).decode_utf8_lossy();
        let (data, parameters) = user.split_once(';').ok_or(Fault::Malformed("iv"))?;
        let parameter = |name: &'static str| {
            let pairs = parameters.split(';').filter_map(|parameter| parameter.split_once('='));
            let mut values = pairs.filter(|pair| pair.0.trim_ascii().eq_ignore_ascii_case(name)).map(|pair| pair.1);
            let first = values.next();
            if values.next().is_some() { Err(Fault::Malformed(name)) } else { Ok(first) }
        };
        if parameter("alg")?.is_some_and(|name| !name.trim_ascii().eq_ignore_ascii_case(URI_ALGORITHM)) {
            return Err(Fault::Unsupported("alg"));
        }
        let key = parameter("key-id")?.map(|name| KeyId::from_name(name).ok_or(Fault::Malformed("key-id")));
        let iv = parameter("iv")?.and_then(base64).and_then(|iv| iv.try_into().ok());
        Ok(Ciphertext {
            key: key.transpose()?,
            iv: iv.ok_or(Fault::Malformed("iv"))?,
            data: base64(data).ok_or(Fault::Malformed("URI"))?,
        })
    }
}

/// In any namespace, so that nothing which a lax receiver would decrypt passes unread.
fn is_encrypted_data(element: &Element) -> bool {
    element.local_name() == "EncryptedData"
}

/// Wherever the host stands, for the same reason.
pub(crate) fn is_encrypted_uri(value: &str) -> bool {
    value.len() > URI_HOST.len() && value.split('@').skip(1).any(|host| strip_prefix(host, URI_HOST).is_some())
}

fn one_more(layers: usize) -> Result<usize, DecryptError> {
    if layers < MAX_LAYERS { Ok(layers + 1) } else { Err(DecryptError::TooManyLayers) }
}

impl From<Fault> for DecryptError {
    fn from(fault: Fault) -> DecryptError {
        match fault {
            Fault::Malformed(field) => DecryptError::Malformed(field),
            Fault::Unsupported(field) => DecryptError::UnsupportedAlgorithm(field),
            Fault::UnknownKey(id) => DecryptError::UnknownKey(id),
            Fault::NoKey => DecryptError::NoKey,
        }
    }
}
