//! An operator with a folder, who runs the binary in it. Nothing here opens a socket.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use mcptt_tests::{Outcome, binary};
use tempfile::TempDir;
use tokio::process::Command;

pub(crate) struct Operator(TempDir);

/// The flags of `init` for `NAME.example`, whose border is 192.0.2.NUMBER.
pub(crate) fn flags(name: &str, number: u8) -> String {
    format!(
        "--domain {name}.example --inside 10.{number}.0.1 --border 192.0.2.{number} --servers 10.{number}.0.0/24 \
         --next-hop udp://10.{number}.0.2 --hide core.{name}.example \
         --controlling sip:cf@core.{name}.example --participating sip:pf@core.{name}.example"
    )
}

impl Operator {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) async fn of(name: &str, number: u8) -> Self {
        let operator = Self::new();
        operator.run(&format!("init . {}", flags(name, number))).await.expect(0);
        operator
    }

    pub(crate) async fn run(&self, line: &str) -> Outcome {
        Outcome::of(Command::new(binary()).args(line.split_whitespace()).current_dir(&self.0)).await
    }

    /// `$GATEWAY` is the binary.
    pub(crate) async fn sh(&self, script: &str) -> Outcome {
        Outcome::of(Command::new("sh").args(["-euc", script]).env("GATEWAY", binary()).current_dir(&self.0)).await
    }

    /// The command must fail for this reason, and change no file.
    pub(crate) async fn is_refused(&self, line: &str, reason: &str) {
        let before = self.files();
        let Outcome { stdout, stderr, .. } = self.run(line).await.expect(1);
        assert!(stderr.contains(reason), "no `{reason}` in: {stderr}");
        assert!(!(stdout + &stderr).contains(|it: char| it.is_control() && it != '\n'), "{stderr:?}");
        assert_eq!(self.files(), before, "{line}");
    }

    /// Writes a first offer, and gives its path.
    pub(crate) async fn offer(&self) -> String {
        let file = format!("{}.offer", self.files().len());
        self.run(&format!("partner offer --out {file}")).await.expect(0);
        self.path(&file).display().to_string()
    }

    /// Adds a first offer, and gives the path of the answer.
    pub(crate) async fn answer(&self, offer: &str) -> String {
        self.run(&format!("partner add {offer} --yes --out answer")).await.expect(0);
        self.path("answer").display().to_string()
    }

    pub(crate) fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub(crate) fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    pub(crate) fn write(&self, file: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(file), content).unwrap();
    }

    pub(crate) fn edit(&self, file: &str, old: &str, new: &str) {
        assert!(self.read(file).contains(old), "{old}");
        self.write(file, self.read(file).replace(old, new));
    }

    pub(crate) fn spks(&self, partner: &str) -> Vec<toml::Value> {
        let keys: toml::Table = self.read("keys.toml").parse().unwrap();
        keys["spk"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|spk| spk["shared_with"].as_str() == Some(partner))
            .cloned()
            .collect()
    }

    pub(crate) fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        fn within(path: &Path) -> Vec<(PathBuf, Vec<u8>)> {
            let entries = fs::read_dir(path).into_iter().flatten().flat_map(|entry| within(&entry.unwrap().path()));
            entries.chain([(path.to_owned(), fs::read(path).unwrap_or_default())]).collect()
        }
        within(self.0.path()).into_iter().collect()
    }
}

/// Both hold the same SPKs for each other, and each derives for itself what the other expects.
pub(crate) fn assert_agreed(police: &Operator, fire: &Operator, count: usize) {
    let (ours, theirs) = (police.spks("fire"), fire.spks("police"));
    assert_eq!([ours.len(), theirs.len()], [count; 2]);
    for spk in ours {
        let twin = theirs.iter().find(|twin| twin["id"] == spk["id"]).unwrap();
        assert!(["secret", "rand", "cs_id"].iter().all(|key| spk[key] == twin[key]));
        let uris = [&spk["kdf"]["ours"], &twin["kdf"]["theirs"], &spk["kdf"]["theirs"], &twin["kdf"]["ours"]];
        let (police, fire) = ("sip:gw.police.example", "sip:gw.fire.example");
        assert_eq!(uris.map(|uri| uri.as_str().unwrap()), [police, police, fire, fire]);
    }
}
