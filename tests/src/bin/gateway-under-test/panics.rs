//! A fault that the product does not have: a message's `X-Panic` header names the place at which it panics.

pub(crate) fn lay_tripwire() {
    if std::env::var_os("MCPTT_GATEWAY_TEST_PANICS").is_some() {
        mcptt_border::panics::TRIPWIRE.get_or_init(|| |place, headers| assert!(headers.get("X-Panic") != Some(place)));
    }
}
