//! The XML signature of a `SignedKmsRequest` or a `SignedKmsResponse`: HMAC-SHA-256, in full (TS 33.180 D.1).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bergshamra_c14n::C14nMode;
use mcptt_xml::{Document, Element};
use sha2::{Digest, Sha256};

use super::{ResponseError, TransportKey};
use crate::canonical::canonicalize;
use crate::names::{C14N_1_0, HMAC_SHA256, SHA256, XMLDSIG};
use crate::syntax::{binary, check_method, optional, required};
use crate::verify::equal;

/// The `Id` of the content that we sign.
pub(super) const CONTENT_ID: &str = "xmldoc";

/// The `Signature` for `content`, which declares every namespace that is in scope for it.
pub(super) fn sign(content: &str, user: &str, key: &TransportKey) -> String {
    let digest = STANDARD.encode(digest(content, C14nMode::Inclusive, "").expect("our own XML is well-formed"));
    // In canonical form as it stands.
    let signed_info = format!(
        "<SignedInfo xmlns=\"{XMLDSIG}\"><CanonicalizationMethod Algorithm=\"{C14N_1_0}\"></CanonicalizationMethod>\
         <SignatureMethod Algorithm=\"{HMAC_SHA256}\"></SignatureMethod><Reference URI=\"#{CONTENT_ID}\">\
         <DigestMethod Algorithm=\"{SHA256}\"></DigestMethod><DigestValue>{digest}</DigestValue></Reference>\
         </SignedInfo>"
    );
    let (value, info) = (STANDARD.encode(key.mac(user, signed_info.as_bytes())), key.signer_info());
    format!(r#"<Signature xmlns="{XMLDSIG}">{signed_info}<SignatureValue>{value}</SignatureValue>{info}</Signature>"#)
}

/// Checks the signature beside `content`, which is a child of the root.
///
/// The reference may mean only that very element, the root or the whole document. No ID is searched for, so nothing
/// that was signed can be tucked away elsewhere to vouch for something else.
pub(super) fn verify(
    document: &Document,
    content: Element,
    user: &str,
    key: &TransportKey,
) -> Result<(), ResponseError> {
    let root = document.root();
    let signature = optional(root, "Signature")?.ok_or(ResponseError::Unsigned)?;
    let signed_info = required(signature, "SignedInfo")?;
    let reference = required(signed_info, "Reference")?;
    let method = required(signed_info, "SignatureMethod")?;
    let whole = method.children().all(|child| child.local_name() == "HMACOutputLength" && child.value() == "256");
    if !whole || method.attribute("Algorithm").is_none_or(|name| name.trim_ascii() != HMAC_SHA256) {
        return Err(ResponseError::Unsupported("SignatureMethod"));
    }
    check_method(reference, "DigestMethod", SHA256)?;
    key.check_signer(signature)?;
    if !equal(&binary(signature, "SignatureValue")?, &key.mac(user, &canonicalize(signed_info)?)) {
        return Err(ResponseError::WrongMac);
    }

    let (mode, prefixes) = transforms(reference)?;
    let uri = reference.attribute("URI").ok_or(ResponseError::Malformed("Reference"))?;
    let means = |element: Element| {
        let mut ids = element.attributes().filter(|id| id.local_name().eq_ignore_ascii_case("id"));
        ids.any(|id| uri.strip_prefix('#') == Some(&id.value()))
    };
    let mut copy = document.clone();
    copy.remove(signature.id());
    let signed = if uri.is_empty() {
        String::from_utf8_lossy(&copy.to_bytes()).into_owned()
    } else if means(content) {
        inherit(&mut copy, root, content, mode);
        copy.get(content.id()).to_xml()
    } else if means(root) {
        copy.root().to_xml()
    } else {
        return Err(ResponseError::Malformed("Reference"));
    };
    let intact = equal(&binary(reference, "DigestValue")?, &digest(&signed, mode, &prefixes)?);
    if intact { Ok(()) } else { Err(ResponseError::WrongDigest) }
}

/// The canonical form that a reference asks for, and its list of inclusive prefixes.
fn transforms(reference: Element) -> Result<(C14nMode, String), ResponseError> {
    let mut form = None;
    for transform in optional(reference, "Transforms")?.iter().flat_map(|all| all.children()) {
        let algorithm = transform.attribute("Algorithm").ok_or(ResponseError::Malformed("Transform"))?;
        if algorithm.trim_ascii().strip_prefix(XMLDSIG) == Some("enveloped-signature") {
            continue;
        }
        // A reference within the document drops comments before any transform sees them.
        let mode = match C14nMode::from_uri(algorithm.trim_ascii()).filter(|_| form.is_none()) {
            Some(C14nMode::Inclusive | C14nMode::InclusiveWithComments) => C14nMode::Inclusive,
            Some(C14nMode::Inclusive11 | C14nMode::Inclusive11WithComments) => C14nMode::Inclusive11,
            Some(C14nMode::Exclusive | C14nMode::ExclusiveWithComments) => C14nMode::Exclusive,
            None => return Err(ResponseError::Unsupported("Transform")),
        };
        let prefixes = optional(transform, "InclusiveNamespaces")?.and_then(|list| list.attribute("PrefixList"));
        form = Some((mode, prefixes.unwrap_or_default().into_owned()));
    }
    Ok(form.unwrap_or((C14nMode::Inclusive, String::new())))
}

/// Writes into the copy of `content` what it inherits from the root, so that it can stand alone.
fn inherit(copy: &mut Document, root: Element, content: Element, mode: C14nMode) {
    for (prefix, uri) in root.declarations().filter(|(prefix, _)| content.declarations().all(|own| own.0 != *prefix)) {
        copy.set_attribute(content.id(), &prefix.map_or("xmlns".into(), |prefix| format!("xmlns:{prefix}")), &uri);
    }
    for attribute in root.attributes() {
        let name = attribute.qualified_name();
        let passed_on = match mode {
            C14nMode::Inclusive => name.starts_with("xml:"),
            C14nMode::Inclusive11 => matches!(name, "xml:lang" | "xml:space" | "xml:base"),
            _ => false,
        };
        if passed_on && content.attributes().all(|own| own.qualified_name() != name) {
            copy.set_attribute(content.id(), name, &attribute.value());
        }
    }
}

fn digest(xml: &str, mode: C14nMode, prefixes: &str) -> Result<[u8; 32], ResponseError> {
    let prefixes: Vec<&str> = prefixes.split_ascii_whitespace().collect();
    let canonical = bergshamra_c14n::canonicalize(xml, mode, None, &prefixes);
    Ok(Sha256::digest(canonical.map_err(|_| ResponseError::Malformed("signed content"))?).into())
}
