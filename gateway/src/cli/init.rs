//! `init`, and `certificate install`, which finishes what it began.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use mcptt_node::LIBRARIES;
use mcptt_onboarding::{Setup, Site};
use mcptt_tools::{Failure, Lab, PARTNER_FOLDER, Ports};

use super::files::Files;
use super::partner::{carry_out, show_plan};
use super::show::say;

#[derive(Args)]
pub(super) struct Options {
    /// The folder to write to; it is made if need be
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The domain of our users and groups; may be repeated
    #[arg(long, requires_all = ["inside", "border", "servers", "next_hop", "controlling", "participating"])]
    domain: Vec<String>,
    /// This machine's address towards our own servers
    #[arg(long, value_name = "ADDRESS", requires = "domain")]
    inside: Option<IpAddr>,
    /// This machine's address towards partners
    #[arg(long, value_name = "ADDRESS", requires = "domain")]
    border: Option<IpAddr>,
    /// What partners see in place of --border, behind a one-to-one NAT
    #[arg(long, value_name = "ADDRESS", requires = "domain")]
    public: Option<IpAddr>,
    /// Where our servers' SIP and media come from, like 10.1.0.0/24; may be repeated
    #[arg(long, value_name = "NETWORK", requires = "domain")]
    servers: Vec<String>,
    /// Where partners' requests go, like udp://10.1.0.3; may be repeated, best first
    #[arg(long, value_name = "ENDPOINT", requires = "domain")]
    next_hop: Vec<String>,
    /// The SIP URI of our controlling function, which hosts groups
    #[arg(long, value_name = "URI", requires = "domain")]
    controlling: Option<String>,
    /// The SIP URI of our participating function, which serves users
    #[arg(long, value_name = "URI", requires = "domain")]
    participating: Option<String>,
    /// A domain or network that no partner may see, besides the addresses given here; may be repeated
    #[arg(long, value_name = "WHAT", requires = "domain")]
    hide: Vec<String>,
    /// The gateway's name, in its URI and its certificate [default: gw. and the first domain]
    #[arg(long, value_name = "HOST", requires = "domain")]
    name: Option<String>,
    /// The UDP ports for speech and floor control [default: 20000-29999]
    #[arg(long, value_name = "FIRST-LAST", requires = "domain")]
    media_ports: Option<String>,
    /// The loopback address of the console [default: 127.0.0.1:9090]
    #[arg(long, value_name = "SOCKET", requires = "domain")]
    admin: Option<SocketAddr>,
    /// Our own servers neither encrypt nor sign, so share no key with them
    #[arg(long, requires = "domain")]
    unprotected_inside: bool,
}

#[derive(Subcommand)]
pub(super) enum Certificate {
    /// Check the authority's answer against our key and name, and make it the certificate that partners see
    Install {
        /// Our new certificate, and those of its authorities, in any format and order
        #[arg(value_name = "FILE", required = true)]
        answer: Vec<PathBuf>,
    },
}

pub(super) fn init(options: Options) -> Result<(), Failure> {
    let Options { folder, domain: domains, public, servers, next_hop, hide, name, media_ports, admin, .. } = options;
    let (Some(inside), Some(border), Some(controlling), Some(participating)) =
        (options.inside, options.border, options.controlling, options.participating)
    else {
        return lab(&folder);
    };
    let site = Site {
        domains,
        name,
        inside,
        border,
        public,
        servers,
        next_hop,
        controlling,
        participating,
        hide,
        media_ports,
        admin,
        is_protected_inside: !options.unprotected_inside,
    };
    let plan = site.plan(&folder, LIBRARIES)?;
    show_plan(&plan);
    carry_out(plan)
}

pub(super) fn certificate(files: &Files, Certificate::Install { answer }: &Certificate) -> Result<(), Failure> {
    let plan = Setup::open(&files.config, LIBRARIES)?.install_certificate(answer)?;
    show_plan(&plan);
    carry_out(plan)
}

fn lab(folder: &Path) -> Result<(), Failure> {
    let police = Ports {
        local: 5060,
        border: 5061,
        server: 5062,
        http_local: 5080,
        http_border: 5081,
        xcap_server: 5082,
        admin: 5083,
    };
    let fire = Ports {
        local: 5070,
        border: 5071,
        server: 5072,
        http_local: 5090,
        http_border: 5091,
        xcap_server: 5092,
        admin: 5093,
    };
    for path in Lab::new(police, fire)?.write(folder)? {
        say!("wrote {}", path.display());
    }
    let (ours, theirs) = (folder.join("gateway.toml"), folder.join(PARTNER_FOLDER).join("gateway.toml"));
    say!("\nThe certificates are for a lab. Next:");
    say!("  mcptt-gateway check -c {}", ours.display());
    say!("  mcptt-gateway run -c {}", ours.display());
    say!("  mcptt-gateway run -c {}   (a partner to try it with)", theirs.display());
    let token = folder.join("admin.token");
    say!("The console is then at http://127.0.0.1:{}/, and its token in {}", police.admin, token.display());
    Ok(())
}
