//! Sending confidentiality protected content (6.6.2.3 and 6.6.2.5).

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use mcptt_xml::{Attribute, BodyKind, Document, Draft, Element, escape};

use crate::XmlKey;
use crate::key::IV_LENGTH;
use crate::names::{AES128_GCM, TYPE_CONTENT, URI_ALGORITHM, URI_HOST, XMLDSIG, XMLENC};
use crate::sensitive::{Content, Sensitive, type_attributes};

/// The base64 in which encrypted URIs are sent. Both are always read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UriBase64 {
    /// RFC 4648 section 5 without padding, as 6.6.2.3.4 has it.
    #[default]
    UrlSafe,
    /// RFC 4648 section 4 with padding, which is all that some implementations read.
    Standard,
}

/// The document's octets, with all that is marked secret and all that is sensitive in a body of this kind
/// encrypted, each field under a fresh random IV.
pub fn encrypt(document: &Document, kind: BodyKind, key: &XmlKey, base64: UriBase64) -> Vec<u8> {
    let (mut draft, mut markup) = (None, String::new());
    for field in fields(document, kind) {
        let draft = draft.get_or_insert_with(|| document.draft());
        match field {
            Field::Content(element, row) => encrypt_content(draft, element, row, key, &mut markup),
            Field::Attribute(element, attribute) => {
                let uri = encrypted_uri(&attribute.value(), key, base64);
                draft.set_attribute(element.id(), attribute.qualified_name(), &uri);
            }
        }
    }
    draft.map_or_else(|| document.to_bytes(), |draft| draft.to_bytes())
}

/// Whether [`encrypt`] would encrypt anything.
pub fn needs_key(document: &Document, kind: BodyKind) -> bool {
    !fields(document, kind).is_empty()
}

/// How many elements [`encrypt`] would encrypt, and how many attributes. They grow by some 400 and 130 octets each.
pub fn count_to_encrypt(document: &Document, kind: BodyKind) -> (usize, usize) {
    let fields = fields(document, kind);
    let elements = fields.iter().filter(|field| matches!(field, Field::Content(..))).count();
    (elements, fields.len() - elements)
}

enum Field<'d> {
    /// With its row, if the table lists it.
    Content(Element<'d>, Option<Content>),
    Attribute(Element<'d>, Attribute<'d>),
}

/// What is to be encrypted. Nothing within an element that is encrypted whole is encrypted again.
fn fields(document: &Document, kind: BodyKind) -> Vec<Field<'_>> {
    let sensitive = Sensitive::of(document, kind);
    let mut fields = Vec::with_capacity(8);
    let mut pending = Vec::with_capacity(16);
    pending.push(document.root());
    while let Some(element) = pending.pop() {
        let attributes = element.attributes().filter(|&a| a.is_secret() || sensitive.attribute(element, a));
        fields.extend(attributes.map(|attribute| Field::Attribute(element, attribute)));
        match sensitive.content(element) {
            None if !element.is_secret() => pending.extend(element.children()),
            row => fields.push(Field::Content(element, row)),
        }
    }
    fields
}

/// 6.6.2.3.3, in the form of 4.8 example 6. `markup` is room to write in.
fn encrypt_content(draft: &mut Draft, element: Element, row: Option<Content>, key: &XmlKey, markup: &mut String) {
    const USUAL_MARKUP: usize = 640;
    markup.clear();
    markup.reserve(USUAL_MARKUP);
    #[rustfmt::skip]
    markup.extend([
        r#"<EncryptedData xmlns=""#, XMLENC, r#"" Type=""#, TYPE_CONTENT, r#"">"#,
        r#"<EncryptionMethod Algorithm=""#, AES128_GCM, r#""/>"#,
        r#"<ds:KeyInfo xmlns:ds=""#, XMLDSIG, r#""><ds:KeyName>"#, key.name(), "</ds:KeyName></ds:KeyInfo>",
        "<CipherData><CipherValue>",
    ]);
    STANDARD.encode_string(key.encrypt(&plaintext(element, row)), markup);
    markup.push_str("</CipherValue></CipherData></EncryptedData>");
    draft.set_markup(element.id(), markup);

    // An element that the table does not list may use `type` for something else, or may not allow it.
    let mut typed = false;
    for attribute in type_attributes(element, "Normal") {
        draft.set_attribute(element.id(), attribute.qualified_name(), "Encrypted");
        typed = true;
    }
    if row.is_some() && !typed {
        draft.set_attribute(element.id(), "type", "Encrypted");
    }
}

/// The element's content. A value that came bare and clear is put into the child where the receiver will look for
/// it (F.1.3 item 2). What came encrypted is re-keyed as it is (6.6.2.5).
fn plaintext(element: Element, row: Option<Content>) -> String {
    match row {
        Some((_, Some(child))) if !element.is_secret() && element.children().next().is_none() => {
            let prefix = element.prefix().map(|prefix| format!("{prefix}:")).unwrap_or_default();
            format!("<{prefix}{child}>{}</{prefix}{child}>", escape(&element.value()))
        }
        _ => element.content_xml(),
    }
}

/// 6.6.2.3.4.
fn encrypted_uri(uri: &str, key: &XmlKey, base64: UriBase64) -> String {
    let engine = match base64 {
        UriBase64::UrlSafe => &URL_SAFE_NO_PAD,
        UriBase64::Standard => &STANDARD,
    };
    let sealed = key.encrypt(uri);
    let (iv, data) = sealed.split_at(IV_LENGTH);
    let mut out = String::with_capacity(2 * data.len() + 96);
    for (lead, octets) in [("sip:", data), (";iv=", iv), (";key-id=", &key.id().get().to_be_bytes())] {
        out.push_str(lead);
        engine.encode_string(octets, &mut out);
    }
    out.extend([";alg=", URI_ALGORITHM, "@", URI_HOST]);
    out
}
