//! How everything here fails.

/// An error is shown as it is, so nothing in it can steer a terminal.
pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;
