//! Reading an INVITE's indicators and nothing else, at a fraction of the border's cost, to choose what overload sheds.
//!
//! Nothing is verified, so the answer may only order the queue. It never lets anything cross.

use std::sync::LazyLock;

use jiff::Timestamp;
use mcptt_config::{KeyRing, Receiving};
use memchr::memmem::Finder;
use memchr::{memchr, memrchr};

/// `<adhoc-emergency-ind>` ends in the first.
const INDICATORS: [&str; 3] = ["emergency-ind", "imminentperil-ind", "alert-ind"];
/// More than this is no ordinary request, and gets the full look.
const MOST_MENTIONS: usize = 16;

/// Whether the body has indicators in plain sight, and every one of them is false.
pub fn says_normal(body: &[u8], ring: &KeyRing, now: Timestamp) -> bool {
    static SIGNS: LazyLock<[Finder<'_>; 2]> = LazyLock::new(|| ["-ind", "#Element"].map(Finder::new));
    let (keys, [indicator, encrypted_element]) = (Receiving { ring, now, holder: None }, &*SIGNS);
    let ends = indicator.find_iter(body).map(|at| at + "-ind".len());
    let mut ends =
        ends.filter(|end| INDICATORS.iter().any(|name| body[..*end].ends_with(name.as_bytes()))).take(MOST_MENTIONS);
    let mut count = 0;
    // The name stands in the start tag and again in the end tag.
    while let Some(start_tag) = ends.next() {
        let element = ends.next().and_then(|end_tag| body.get(memrchr(b'<', &body[..start_tag])?..=end_tag));
        if !element.and_then(|element| str::from_utf8(element).ok()).is_some_and(|element| is_false(element, &keys)) {
            return false;
        }
        count += 2;
    }
    (1..MOST_MENTIONS).contains(&count) && encrypted_element.find(body).is_none()
}

/// Whether the element's only text is false, in clear or once encrypted. Any other spelling gets the full look.
fn is_false(element: &str, keys: &Receiving<'_>) -> bool {
    let is_clear_false = |xml: &str| matches!(texts(xml), Some([Some((_, "false" | "0")), None]));
    let opens_to_false =
        |value, key| mcptt_crypto::decrypt_value(value, key, keys).is_ok_and(|plaintext| is_clear_false(&plaintext));
    match texts(element) {
        Some([Some(("KeyName", key)), Some(("CipherValue", value))]) => opens_to_false(value, Some(key)),
        Some([Some(("CipherValue", value)), None]) => opens_to_false(value, None),
        _ => is_clear_false(element),
    }
}

/// Each text that is not blank, after the local name of the tag before it. `None` if there are more than two, or if
/// there is markup other than tags.
fn texts(xml: &str) -> Option<[Option<(&str, &str)>; 2]> {
    let (mut found, mut tag, mut rest) = ([None; 2], "", xml);
    loop {
        let (text, markup) = rest.split_at(memchr(b'<', rest.as_bytes()).unwrap_or(rest.len()));
        if !text.trim_ascii().is_empty() {
            let name = tag.split_ascii_whitespace().next().and_then(|name| name.rsplit(':').next());
            *found.iter_mut().find(|place| place.is_none())? = Some((name.unwrap_or(""), text.trim_ascii()));
        }
        if markup.is_empty() {
            return Some(found);
        }
        let end = memchr(b'>', markup.as_bytes())?;
        (tag, rest) = (&markup[1..end], &markup[end + 1..]);
        // A comment, CDATA or an instruction may hold anything.
        if tag.starts_with(['!', '?']) {
            return None;
        }
    }
}

#[cfg(test)]
mod tests {
    use mcptt_crypto::{KeyId, UriBase64};
    use mcptt_xml::{BodyKind, Document};

    use super::*;
    use mcptt_config::Recipe;

    fn seems_normal(params: &str, secret: Option<u8>) -> bool {
        let key = |secret| Recipe::new([secret; 16], None, None, None, None).key(KeyId::new(0x3000_0001));
        let xml =
            format!("<mcpttinfo xmlns='urn:3gpp:ns:mcpttInfo:1.0'><mcptt-Params>{params}</mcptt-Params></mcpttinfo>");
        let document = Document::parse(xml.as_bytes(), 8).unwrap();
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

    /// Every well-formed content of four such pieces, against what the parser reads in it.
    #[test]
    fn what_says_normal_holds_no_text_but_false() {
        #[rustfmt::skip]
        const PIECES: [&str; 12] = [
            "", "<m:b xmlns:m='u'> false\n</m:b>", "false", "true", "<b/>", "<b a='>", "'>", "</b>", "<![CDATA[1]]>",
            "<!-->false<b-->", "&#49;", "<?a >0<b?>",
        ];
        let mut normal = 0;
        for number in 0..PIECES.len().pow(4) {
            let content = [0, 1, 2, 3].map(|place| PIECES[number / PIECES.len().pow(place) % PIECES.len()]).concat();
            let element = format!("<emergency-ind>{content}</emergency-ind>");
            let Ok(document) = Document::parse(element.as_bytes(), 8) else { continue };
            if [None, Some(1)].into_iter().any(|secret| seems_normal(&element, secret)) {
                let text: String = document.elements().map(|element| element.text()).collect();
                assert_eq!(text.trim(), "false", "{content}");
                normal += 1;
            }
        }
        assert!(normal > 20, "{normal}");
    }
}
