//! Reading an INVITE's indicators and nothing else, at a fraction of the border's cost, to choose what overload sheds.
//!
//! Nothing is verified, so the answer may only order the queue. It never lets anything cross.

use jiff::Timestamp;
use mcptt_config::{KeyRing, Receiving};
use mcptt_xml::{BodyKind, Document};
use memchr::{memmem, memrchr};

/// `<adhoc-emergency-ind>` ends in the first.
const INDICATORS: [&str; 3] = ["emergency-ind", "imminentperil-ind", "alert-ind"];
/// More than this is no ordinary request, and gets the full look.
const MOST_MENTIONS: usize = 16;
const DEPTH: usize = 8;

/// Whether the body has indicators in plain sight, and every one of them is false.
pub fn says_normal(body: &[u8], ring: &KeyRing, now: Timestamp) -> bool {
    let keys = Receiving { ring, now, holder: None };
    let ends = memmem::find_iter(body, "-ind").map(|at| at + "-ind".len());
    let mut ends =
        ends.filter(|end| INDICATORS.iter().any(|name| body[..*end].ends_with(name.as_bytes()))).take(MOST_MENTIONS);
    let mut count = 0;
    // The name stands in the start tag and again in the end tag.
    while let Some(start_tag) = ends.next() {
        let element = ends.next().and_then(|end_tag| body.get(memrchr(b'<', &body[..start_tag])?..=end_tag));
        if element.and_then(|element| value(element, &keys)) != Some(false) {
            return false;
        }
        count += 2;
    }
    (1..MOST_MENTIONS).contains(&count) && memmem::find(body, b"#Element").is_none()
}

/// `None` where the element does not stand by itself, as when its prefixes or its key are given further out.
fn value(element: &[u8], keys: &Receiving<'_>) -> Option<bool> {
    let mut document = Document::parse(element, DEPTH).ok()?;
    mcptt_crypto::decrypt(&mut document, BodyKind::Other, keys, None).ok()?;
    Some(!matches!(&*document.root().value(), "false" | "0"))
}

#[cfg(test)]
mod tests {
    use mcptt_crypto::{KeyId, UriBase64};

    use super::*;
    use mcptt_config::Recipe;

    fn seems_normal(params: &str, secret: Option<u8>) -> bool {
        let key = |secret| Recipe::new([secret; 16], None, None, None, None).key(KeyId::new(0x3000_0001));
        let xml =
            format!("<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params>{params}</mcptt-Params></mcpttinfo>");
        let document = Document::parse(xml.as_bytes(), DEPTH).unwrap();
        let encrypt =
            |secret| mcptt_crypto::encrypt(&document, BodyKind::Info, &key(secret).sending, UriBase64::UrlSafe);
        let body = secret.map(encrypt).unwrap_or(xml.into_bytes());
        let mut ring = KeyRing::default();
        ring.add(key(1));
        says_normal(&body, &ring, Timestamp::UNIX_EPOCH)
    }

    fn indicator(name: &str, value: &str) -> String {
        format!("<{name} type='Normal'><mcpttBoolean>{value}</mcpttBoolean></{name}>")
    }

    #[test]
    fn only_indicators_that_are_all_false_say_normal() {
        let normal = indicator("emergency-ind", "false") + &indicator("alert-ind", "0");
        for secret in [None, Some(1)] {
            assert!(seems_normal(&normal, secret));
            assert!(!seems_normal("", secret));
            for name in ["emergency-ind", "imminentperil-ind", "alert-ind", "adhoc-emergency-ind"] {
                for other in
                    [indicator(name, "true"), indicator(name, "1"), format!("<{name}/>"), format!("<!--{name}-->")]
                {
                    assert!(!seems_normal(&format!("{normal}{other}"), secret), "{other}");
                    assert!(!seems_normal(&format!("{other}{normal}"), secret), "{other}");
                }
            }
        }
        assert!(!seems_normal(&normal, Some(2)), "what does not decrypt says nothing");
    }
}
