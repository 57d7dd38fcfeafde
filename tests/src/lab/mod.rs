//! Two sites and a router, in namespaces of the test's own. docs/conformance.md describes them.
//!
//! All of it needs root. What sets the lab up blocks the test's thread; its servers have threads of their own.

mod capture;
mod daemon;
mod guide;
mod host;
mod line;
mod package;
mod router;
mod server;
mod site;
pub mod trials;

use mcptt_sip::Transport;

pub use capture::{Capture, Seen};
pub use daemon::{Daemon, until};
pub use guide::Operators;
pub use host::Host;
pub use line::{Line, Quality};
pub use package::install;
pub use router::{MTU, Middlebox, Router};
pub use site::{Agency, Node, Site};

/// The hardware address of each bridge. One that had none would change it when a machine vanishes.
const BRIDGE: &str = "02:00:00:00:00:01";

/// How a lab is set up.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Between the sites. With UDP, the gateways also listen on TCP.
    pub border: Transport,
    /// Whether the fire service has a second gateway.
    pub standby: bool,
    /// TOML that is merged into every `gateway.toml`.
    pub settings: String,
}

/// The police behind NAT and a long line, and the fire service, each with running gateways.
pub struct Lab {
    /// Between the police's gateway and the router.
    pub line: Line,
    /// The police's site.
    pub police: Site,
    /// The fire service's site.
    pub fire: Site,
    /// Between them.
    pub router: Router,
    plan: Plan,
}

impl Plan {
    /// One gateway at each site, with default settings.
    pub const fn over(border: Transport) -> Self {
        Self { border, standby: false, settings: String::new() }
    }

    fn gateways(&self, agency: Agency) -> u8 {
        1 + u8::from(self.standby && agency == Agency::Fire)
    }
}

impl Lab {
    /// Builds the lab, and waits until its gateways are ready.
    pub fn start(plan: Plan) -> Self {
        Self::start_behind(Router::new(), plan)
    }

    /// The same around a router that the test has prepared.
    pub fn start_behind(router: Router, plan: Plan) -> Self {
        let [police, fire] = [Agency::Police, Agency::Fire].map(Site::new);
        let machine = police.machine(0, &fire, &plan);
        let line = connect_police(&machine, &router);
        let mut lab = Self { line, police, fire, router, plan };
        (0..lab.plan.gateways(Agency::Fire)).for_each(|index| lab.boot_fire_gateway(index));
        lab.police.gateways.push(Node::start(machine));
        lab
    }

    /// One of the two sites.
    pub fn site(&self, agency: Agency) -> &Site {
        [&self.police, &self.fire][agency as usize]
    }

    /// Starts a freshly installed machine, in the place of one that has [vanished](Node::vanish).
    pub fn boot_fire_gateway(&mut self, index: u8) {
        let machine = self.fire.machine(index, &self.police, &self.plan);
        connect_fire(&machine, index, &self.router);
        self.fire.gateways.insert(index.into(), Node::start(machine));
    }
}

fn connect_police(machine: &Host, router: &Router) -> Line {
    let line = Line::between([machine, &router.host]);
    machine.sh(&format!("ip address add {}/24 dev line", Agency::Police.border(0)));
    machine.sh("ip route add default via 192.168.1.1");
    router.take_line();
    line
}

fn connect_fire(machine: &Host, index: u8, router: &Router) {
    site::plug(machine, "outside", Agency::Fire.border(index).to_string(), &router.host);
    machine.sh("ip route add default via 198.51.100.1");
}
