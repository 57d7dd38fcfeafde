//! What is shipped beside the binary: the Debian package and the JSON Schemas.
#![allow(clippy::unwrap_used)]

mod deb;
mod offers;
mod onboarding;
mod operator;
mod schemas;
mod service;

use std::path::{Path, PathBuf};

/// A file of the repository.
fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
