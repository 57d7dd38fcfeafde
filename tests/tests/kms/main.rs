//! The keys from the KMS, through the real binary.
#![allow(clippy::unwrap_used)]

mod fetching;
mod files;
mod outages;
mod support;
