//! The Debian package of the binary under test, or the one that `MCPTT_DEB` names.

use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::Host;

/// It is built once, in memory that goes with the build.
pub(super) static PACKAGE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    if let Some(path) = std::env::var_os("MCPTT_DEB") {
        return std::fs::read(path).expect("MCPTT_DEB is the absolute path of a package");
    }
    let script = r#"mount -t tmpfs build /dev/shm && package=$("$0" "$1" /dev/shm) && cat "$package""#;
    let mut build = Command::new("unshare");
    build.args(["--mount", "sh", "-c", script, concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/build-deb")]);
    build.arg(crate::binary()).env("TMPDIR", "/dev/shm").env("DPKG_DEB_COMPRESSOR_TYPE", "none");
    let built = build.stderr(Stdio::inherit()).output().expect("unshare is on the PATH");
    assert!(built.status.success(), "packaging/build-deb failed");
    built.stdout
});

/// Installs it with dpkg, which also runs its scripts.
pub fn install(host: &Host) {
    host.write("/tmp/gateway.deb", &*PACKAGE);
    host.sh("dpkg --install --no-triggers gateway.deb; rm gateway.deb");
}
