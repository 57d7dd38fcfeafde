//! `status`, `calls`, `reload` and `drain`: the commands that talk to a running gateway.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use clap::{Args, Subcommand};
use jiff::{SignedDuration, Timestamp};
use mcptt_admin::view::{Calls, Health, Partners, Reloaded, Status};
use mcptt_admin::{Client, ClientError, Trouble};
use mcptt_config::{Shelf, admin_certificates};
use mcptt_tools::{Failure, count};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde_json::Value;
use zeroize::Zeroizing;

use super::files::Files;
use super::show::say;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show a running gateway's state, and the health of each side
    Status(Output),
    /// List a running gateway's calls and subscriptions, emergencies first
    Calls(Query),
    /// Make a running gateway load its files again
    Reload(Output),
    /// Make a running gateway turn new work away, while its calls go on
    Drain {
        /// Take new work again
        #[arg(long)]
        undo: bool,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Args)]
pub(super) struct Output {
    /// Print the gateway's answer as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(super) struct Query {
    /// Only this partner's
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
    /// Only those of this priority
    #[arg(long, value_parser = ["normal", "imminent-peril", "emergency"])]
    priority: Option<String>,
    /// Only those with this text in their ID, partner, a service or an identity
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// At most so many
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u16).range(..=10_000))]
    limit: u16,
    #[command(flatten)]
    output: Output,
}

/// Only this table is read: the commands must work while the rest has faults, and without the right to read keys.
#[derive(Deserialize)]
struct GatewayFile {
    admin: Option<Admin>,
}

#[derive(Deserialize)]
struct Admin {
    listen: SocketAddr,
    token_file: String,
    certificate: Option<String>,
    passphrase_file: Option<String>,
    passphrase_credential: Option<String>,
}

/// How to reach an admin interface.
#[derive(PartialEq)]
struct Access {
    url: String,
    token: Zeroizing<String>,
    certificate: Option<String>,
}

/// While the files are broken or half edited, the gateway is where the last good set-up says.
pub(super) fn run(files: &Files, command: &Command) -> Result<(), Failure> {
    let (by_files, failure) = match Access::read(&Shelf::disk(), &files.config) {
        Ok(access) => match access.run(command) {
            Err(error) if is_astray(&error) => (Some(access), explain(error)),
            outcome => return outcome.map_err(explain),
        },
        Err(failure) => (None, failure),
    };
    let by_copy = files.last_good().shelf().ok().and_then(|copy| Access::read(&copy, &files.config).ok());
    match by_copy.filter(|access| Some(access) != by_files.as_ref()).map(|access| access.run(command)) {
        None => Err(failure),
        Some(Err(error)) if is_astray(&error) => Err(format!("{failure}; by the last good set-up: {error}").into()),
        Some(outcome) => {
            eprintln!("warning: {failure}; the gateway was found by the last good set-up");
            Ok(outcome?)
        }
    }
}

/// Whether the request has found no gateway that takes its token.
fn is_astray(error: &ClientError) -> bool {
    !matches!(error, ClientError::Refused { status, .. } if ![401, 404].contains(status))
}

fn explain(error: ClientError) -> Failure {
    match error {
        ClientError::Refused { status: 401, .. } => {
            "the gateway does not accept the token; after token_file changes, send it SIGHUP".into()
        }
        other => other.into(),
    }
}

impl Access {
    fn run(&self, command: &Command) -> Result<(), ClientError> {
        let client = Client::new(&self.url, &self.token, self.certificate.as_ref().map(|pem| pem.as_bytes()))?;
        let ask = |method, path: &str| client.call::<Value>(method, &format!("/api/v1/{path}"), None);
        match command {
            Command::Status(output) => {
                let mut answer = ask("GET", "status")?;
                if let (Value::Object(status), Value::Object(sides)) = (&mut answer, ask("GET", "partners")?) {
                    status.extend(sides);
                }
                output.show(&answer, status)
            }
            Command::Calls(query) => query.output.show(&ask("GET", &query.path())?, calls),
            Command::Reload(output) => output.show(&ask("POST", "reload")?, |Reloaded { warnings }| {
                warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
                say!("reloaded: {}", count(warnings.len(), "warning"));
            }),
            Command::Drain { undo, output } => output
                .show(&ask("POST", if *undo { "undrain" } else { "drain" })?, |status| say!("{}", summary(&status))),
        }
    }

    fn read(shelf: &Shelf, config: &Path) -> Result<Self, Failure> {
        let (shown, text) = (config.display(), shelf.read(Shelf::MAIN, config)?);
        // The error's own text quotes the line, which may hold a password.
        let file: GatewayFile = toml::from_str(&text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            format!("{shown}:{}: {}", before.matches('\n').count() + 1, error.message())
        })?;
        let Admin { mut listen, token_file, certificate, passphrase_file, passphrase_credential } = file
            .admin
            .ok_or_else(|| format!("{shown} has no [admin] table; add one with `listen` and `token_file`"))?;
        if listen.ip().is_unspecified() {
            listen.set_ip(if listen.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        let (folder, passphrase) =
            (config.with_file_name(""), (passphrase_file.as_deref(), passphrase_credential.as_deref()));
        let certificate = certificate.map(|name| admin_certificates(shelf, &folder, &name, passphrase)).transpose()?;
        let url = format!("{}://{listen}", if certificate.is_some() { "https" } else { "http" });
        Ok(Self { url, token: shelf.read(&token_file, &folder.join(&token_file))?, certificate })
    }
}

impl Output {
    fn show<'a, T: Deserialize<'a>>(&self, answer: &'a Value, as_text: impl FnOnce(T)) -> Result<(), ClientError> {
        if self.json {
            say!("{answer:#}");
        } else {
            as_text(T::deserialize(answer).map_err(ClientError::Answer)?);
        }
        Ok(())
    }
}

impl Query {
    fn path(&self) -> String {
        let filters = [("partner", &self.partner), ("priority", &self.priority), ("search", &self.search)];
        let filters = filters.into_iter().filter_map(|(key, value)| {
            Some(format!("&{key}={}", utf8_percent_encode(value.as_ref()?, NON_ALPHANUMERIC)))
        });
        format!("calls?limit={}{}", self.limit, filters.collect::<String>())
    }
}

#[derive(Deserialize)]
struct Overview {
    #[serde(flatten)]
    status: Status,
    #[serde(flatten)]
    sides: Partners,
    /// An earlier release sends none.
    #[serde(default)]
    troubles: Vec<Trouble>,
    kms: Option<mcptt_admin::view::KmsKeys>,
}

fn status(Overview { status, sides, troubles, kms }: Overview) {
    say!("{}, version {}, up {}", status.uri, status.version, age(status.started));
    say!("{}", summary(&status));
    if let Some(kms) = kms {
        say!(
            "{}",
            kms.until.map_or("no current key from the KMS".into(), |end| format!("keys from the KMS until {end}"))
        );
    }
    if status.is_state_unprotected {
        say!("warning: calls are not being saved");
    }
    if let Some(why) = &status.reload_error {
        say!("warning: the last reload was refused: {why}");
    }
    troubles.iter().for_each(|trouble| say!("warning: degraded ({}): {}", trouble.part, trouble.detail));
    let rows = std::iter::once(sides.local).chain(sides.partners).map(|side| {
        let hops = side.next_hops.iter().map(|hop| match hop.health {
            Health::Up => format!("{} up", hop.address),
            Health::Down => format!("{} DOWN", hop.address),
            Health::Unknown => hop.address.clone(),
        });
        [
            side.name,
            side.calls.to_string(),
            side.emergencies.to_string(),
            side.subscriptions.to_string(),
            side.protection.join(","),
            side.key_expires.map(|time| format!("{time:.0}")).unwrap_or_default(),
            hops.collect::<Vec<_>>().join(", "),
        ]
    });
    say!(
        "\n{}",
        table(["SIDE", "CALLS", "EMERGENCIES", "SUBSCRIPTIONS", "PROTECTION", "KEY UNTIL", "NEXT HOPS"], rows)
    );
}

fn summary(status: &Status) -> String {
    let state = if status.is_draining { "draining" } else { "taking new work" };
    let (calls, subscriptions) = (count(status.calls, "call"), count(status.subscriptions, "subscription"));
    format!("{state}: {calls} ({} in emergency), {subscriptions}", status.emergencies)
}

fn calls(Calls { calls, total }: Calls) {
    let shown = calls.len();
    let rows = calls.into_iter().map(|call| {
        let priority = if call.priority == "normal" { call.priority } else { call.priority.to_uppercase() };
        let (services, identities) = (call.services.join(","), call.identities.join(" "));
        [
            call.id.to_string(),
            priority,
            call.partner,
            call.direction,
            services,
            call.state,
            age(call.started),
            identities,
        ]
    });
    say!("{}", table(["CALL", "PRIORITY", "PARTNER", "WAY", "SERVICE", "STATE", "AGE", "IDENTITIES"], rows));
    if shown < total {
        say!("{shown} of {total}; --limit shows more");
    }
}

fn age(since: Timestamp) -> String {
    format!("{:#}", SignedDuration::from_secs(Timestamp::now().duration_since(since).as_secs().max(0)))
}

/// A cell may hold a peer's text, which must not steer the terminal or begin a row.
fn table<const N: usize>(titles: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let safe = |cell: String| if cell.is_empty() { "-".to_owned() } else { cell.escape_debug().to_string() };
    let rows: Vec<_> = std::iter::once(titles.map(str::to_owned)).chain(rows.map(|row| row.map(safe))).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let padding = |at: usize| if at + 1 < N { widths[at] + 2 - row[at].chars().count() } else { 0 };
        (0..N).map(|at| row[at].clone() + &" ".repeat(padding(at))).collect::<String>()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::{Access, Shelf, table};

    #[test]
    fn a_table_lines_up_and_a_peers_text_stays_in_its_cell() {
        let rows = [["één", "a\n\u{1b}[2J\u{202e}"], ["", "b"]].map(|row| row.map(String::from));
        assert_eq!(table(["A", "B"], rows.into_iter()), "A    B\néén  a\\n\\u{1b}[2J\\u{202e}\n-    b");
    }

    #[test]
    fn only_the_admin_table_is_read_and_its_faults_are_named() {
        let folder = tempfile::tempdir().unwrap();
        let config = folder.path().join("gateway.toml");
        std::fs::write(folder.path().join("token"), "a-token-for-the-tests\n").unwrap();
        let fault = |text: &str| {
            std::fs::write(&config, text).unwrap();
            Access::read(&Shelf::disk(), &config).err().map(|fault| fault.to_string()).unwrap_or_default()
        };
        assert_eq!(fault("\u{feff}nonsense = 1\r\n[admin]\r\nlisten = '[::]:9090'\r\ntoken_file = 'token'"), "");
        assert!(fault("").contains("no [admin] table"));
        assert!(fault("[admin]\nlisten = '127.0.0.1:9090'\ntoken_file = 'absent'").contains("absent"));
        let broken = fault("\npassword = 'SECRET");
        assert!(broken.contains("gateway.toml:2: ") && !broken.contains("SECRET"), "{broken}");
    }
}
