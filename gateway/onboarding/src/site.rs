//! The files of a real site that has no partner yet.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use mcptt_certs::Request;
use mcptt_config::{Libraries, Shelf, draft};
use mcptt_sip::Host;
use zeroize::Zeroizing;

use crate::plan::{Access, Plan};
use crate::result::Result;
use crate::spk::Spk;
use crate::values::{self, each, host_of, list, one};

/// The group of the package's service.
const SERVICE: &str = "mcptt-gateway";
const ADMIN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9090);

/// The flags of `init`.
pub struct Site {
    pub domains: Vec<String>,
    pub name: Option<String>,
    pub inside: IpAddr,
    pub border: IpAddr,
    pub public: Option<IpAddr>,
    pub servers: Vec<String>,
    pub next_hop: Vec<String>,
    pub controlling: String,
    pub participating: String,
    pub hide: Vec<String>,
    pub media_ports: Option<String>,
    pub admin: Option<SocketAddr>,
    pub is_protected_inside: bool,
}

impl Site {
    pub fn plan(&self, folder: &Path, libraries: Libraries) -> Result<Plan> {
        let domains = each("--domain", &self.domains, draft::domain)?;
        let default = format!("gw.{}", domains.first().ok_or("a site needs a --domain")?);
        let name = one("--name", self.name.as_ref().unwrap_or(&default), draft::domain)?;
        let (request, hide) = (Request::new(&name)?, self.hidden()?);
        let secret = || Zeroizing::new(hex::encode(rand::random::<[u8; 32]>()));
        let mut keys = Zeroizing::new(include_str!("keys.toml").replace("{secret}", &secret()));
        if self.is_protected_inside {
            *keys += &format!("\n# Give this key to our own MCPTT servers.\n[[spk]]\n{}", *Spk::fresh().lines());
            *keys += "shared_with = \"local\"\nkdf = \"none\"\n";
        }

        let (mut plan, [public, private]) = (Plan::new(&folder.join("gateway.toml")), access_in(folder));
        plan.create(Shelf::MAIN, self.configuration(&name, &domains, &hide)?, public)?;
        plan.create("keys.toml", &*keys, private)?;
        plan.create("admin.token", format!("{}\n", *secret()), private)?;
        plan.create("certs/gateway.pem", &request.certificate_pem, public)?;
        plan.create("certs/gateway.csr", &request.request_pem, public)?;
        plan.create("certs/gateway.key", &*request.key_pem, private)?;
        plan.summary = vec![format!("The gateway sip:{name} hides: {}", hide.join(" "))];
        let config = plan.try_out(libraries)?;
        if let Some(domain) = domains.iter().find(|domain| config.hidden.is_in(domain)) {
            return Err(format!("--hide covers {domain}, so no call of its users could cross").into());
        }
        for host in config.psis.iter().map(|psi| host_of(&psi.inside)).filter(|host| !config.hidden.is_in(host)) {
            plan.summary.push(format!("note: {host} is not hidden; if it is a server's own name, add it to `hide`"));
        }

        let shown = |name| plan.path_of(name).display().to_string();
        let mut next = vec![
            format!("The certificate is self-signed. For your authority's, send it {}.", shown("certs/gateway.csr")),
            "`certificate install` puts the answer in.".into(),
        ];
        next.extend(
            self.is_protected_inside.then(|| format!("Give your MCPTT servers the SPK in {}.", shown("keys.toml"))),
        );
        next.push(format!("To connect a partner: mcptt-gateway partner offer -c {}", shown(Shelf::MAIN)));
        plan.next = next;
        Ok(plan)
    }

    /// What is asked for, and every address that partners need not see.
    fn hidden(&self) -> Result<Vec<String>> {
        let mut hide =
            each("--hide", &self.hide, |text| match text.contains(char::is_alphabetic) && !text.contains(':') {
                true => draft::domain(text),
                false => values::network(text),
            })?;
        let own = [self.inside, self.border].map(|address| address.to_string());
        for text in each("--servers", &self.servers, values::network)?.into_iter().chain(own) {
            let network = draft::network(&text).map_err(|fault| fault.to_string())?;
            let is_covered = values::networks(&hide).any(|hidden| hidden.contains(&network));
            if !is_covered && !network.contains(&self.public.unwrap_or(self.border)) {
                hide.push(text);
            }
        }
        Ok(hide)
    }

    fn configuration(&self, name: &str, domains: &[String], hide: &[String]) -> Result<String> {
        let advertise = |host: Option<String>| {
            host.map(|host| format!("# What partners see, beyond the NAT.\nadvertise = \"{host}\"\n"))
                .unwrap_or_default()
        };
        let as_host = |address: IpAddr| Host::Ip(address).to_string();
        let unprotected = "# Our own servers neither encrypt nor sign.\nprotection = []\n";
        let values = [
            ("{name}", name.to_owned()),
            ("{domains}", list(domains)),
            ("{inside_host}", as_host(self.inside)),
            ("{inside}", self.inside.to_string()),
            ("{border_host}", as_host(self.border)),
            ("{border}", self.border.to_string()),
            ("{advertise}", advertise(self.public.map(as_host))),
            ("{advertise_media}", advertise(self.public.map(|address| address.to_string()))),
            ("{servers}", list(&each("--servers", &self.servers, values::network)?)),
            ("{next_hop}", list(&each("--next-hop", &self.next_hop, values::next_hop)?)),
            ("{hide}", list(hide)),
            ("{protection}", if self.is_protected_inside { String::new() } else { unprotected.into() }),
            ("{controlling}", one("--controlling", &self.controlling, draft::sip_uri)?),
            ("{participating}", one("--participating", &self.participating, draft::sip_uri)?),
            ("{ports}", one("--media-ports", self.media_ports.as_deref().unwrap_or("20000-29999"), values::ports)?),
            ("{admin}", self.admin.unwrap_or(ADMIN).to_string()),
        ];
        Ok(values.iter().fold(include_str!("gateway.toml").into(), |text, (blank, value)| text.replace(blank, value)))
    }
}

/// For plain files and for secrets. In the package's folder the service may read both, and change neither.
fn access_in(folder: &Path) -> [Access; 2] {
    let groups = fs::read_to_string("/etc/group").unwrap_or_default();
    let entry = groups.lines().find_map(|line| line.strip_prefix(SERVICE)?.strip_prefix(':'));
    let service = entry.and_then(|entry| entry.split(':').nth(1)?.parse().ok());
    match service.filter(|group| fs::metadata(folder).is_ok_and(|folder| folder.gid() == *group)) {
        Some(group) => [Access { user: None, group: Some(group), mode: 0o640 }; 2],
        None => [Access::PUBLIC, Access::SECRET],
    }
}
