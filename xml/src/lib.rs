//! XML bodies that are read in one pass and edited by splicing.
//!
//! [`Document::parse`] finds where every element, attribute and run of text lies. An edit appends its text to the
//! document and relinks a few nodes, so it costs the same in a roster of ten members as in one of ten thousand.
//! Whatever is not edited is written back byte for byte.
//!
//! ```
//! use mcptt_xml::Document;
//!
//! let mut document = Document::parse(b"<list ><entry uri='sip:a@x'/><entry uri='sip:b@x'/></list>", 64)?;
//! let first = document.root().child("entry").map(|entry| entry.id()).expect("an entry");
//! document.remove(first);
//! assert_eq!(document.to_bytes(), b"<list ><entry uri='sip:b@x'/></list>");
//! # Ok::<(), mcptt_xml::Error>(())
//! ```

mod document;
mod element;
mod encoding;
mod error;
mod kind;
mod parse;
mod plain;
mod text;
mod tree;
mod write;

pub use document::{Document, Draft};
pub use element::{Attribute, Element, ElementId};
pub use error::Error;
pub use kind::BodyKind;
pub use parse::check_nodes;
pub use text::{check_characters, escape};
