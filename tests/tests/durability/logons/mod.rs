//! CSKs that are learnt from clients' uploads.

mod client;
mod keeping;
mod learning;
mod refusing;
