//! MCPTT signalling protection (3GPP TS 24.379 clause 6.6). It knows nothing of SIP or MIME.
//!
//! A receiver calls [`verify`] on the octets of a message's parts, and then [`decrypt`] on each XML document.
//! A sender calls [`encrypt`] on each document, and then [`sign`] on the octets that this gave.
//! Floor control has [`SrtcpKey`] and [`ReplayWindow`].
//! `docs/protection.md` describes the formats.
//!
//! ```
//! use mcptt_crypto::{KeyId, Part, UriBase64, XmlKey, Xpk, decrypt, encrypt, sign, verify};
//! use mcptt_xml::{BodyKind, Document};
//!
//! let key = XmlKey::new(KeyId::new(0x3000_0001), &Xpk::new([7; 16]), None);
//! let clear = br#"<resource-lists><list><entry uri="sip:bob@fire.example"/></list></resource-lists>"#;
//! let kind = BodyKind::ResourceLists;
//!
//! let octets = encrypt(&Document::parse(clear, 64)?, kind, &key, UriBase64::default());
//! let parts = [Part { content_id: Some("<list@police.example>"), octets: &octets }];
//! let signatures = sign(&parts, &key);
//!
//! let signers = verify(&signatures, &parts, &key, 32)?;
//! let mut received = Document::parse(&octets, 64)?;
//! decrypt(&mut received, kind, &key, signers[0])?;
//! assert_eq!(received.to_bytes(), clear);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canonical;
mod decrypt;
mod diagnose;
mod encrypt;
mod key;
pub mod mikey;
mod names;
mod replay;
mod sealer;
mod sensitive;
mod sign;
mod srtcp;
mod syntax;
mod token;
mod verify;

pub use decrypt::{DecryptError, Opened, decrypt, decrypt_value};
pub use diagnose::{CanonicalForm, misnamed_form, uri_alphabet};
pub use encrypt::{UriBase64, count_to_encrypt, encrypt, needs_key};
pub use key::{BadKeyId, KeyId, KeyKind, Keys, XmlKey, Xpk};
pub use replay::ReplayWindow;
pub use sealer::Sealer;
pub use sign::{Part, content_id, sign};
pub use srtcp::{SrtcpError, SrtcpKey, srtcp_key_id};
pub use token::{Token, WeakToken};
pub use verify::{IntegrityError, verify};
