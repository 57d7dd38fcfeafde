//! Two operators with bare machines, who type what they are told.

use mcptt_sip::Transport;

use super::package::PACKAGE;
use super::site::FOLDER;
use super::{Agency, Host, Lab, Node, Plan, Router, Site, connect_fire, connect_police};
use crate::keys::Key;

/// The lab as it is before anything has been installed.
pub struct Operators {
    /// By [`Agency`], until its gateway is started.
    machines: [Option<Host>; 2],
    /// A site has its gateway once that is started.
    pub lab: Lab,
}

impl Operators {
    /// Each has the package in the current folder.
    pub fn arrive() -> Self {
        let (router, [police, fire]) = (Router::new(), [Agency::Police, Agency::Fire].map(Site::new));
        let machines = [&police, &fire].map(|site| site.bare_machine(0));
        let line = connect_police(&machines[0], &router);
        connect_fire(&machines[1], 0, &router);
        machines.iter().for_each(|machine| machine.write("/tmp/mcptt-gateway_0_any.deb", &*PACKAGE));
        Self { machines: machines.map(Some), lab: Lab { line, police, fire, router, plan: Plan::over(Transport::Tls) } }
    }

    /// The machine of a site's gateway.
    pub fn machine(&self, agency: Agency) -> &Host {
        self.machines[agency as usize].as_ref().unwrap_or_else(|| &self.lab.site(agency).gateways[0].host)
    }

    /// Runs one command as root, says yes if it asks, and mails the other operator any offer that it wrote.
    pub fn run(&mut self, agency: Agency, command: &str) {
        let command = command.strip_prefix("sudo ").unwrap_or(command);
        if command == "systemctl enable --now mcptt-gateway" {
            return self.start(agency);
        }
        let machine = self.machine(agency);
        let said = machine.sh(&format!("umask 077; echo yes | {command}"));
        println!("{}$ {command}\n{said}", agency.name());
        for file in said.lines().filter_map(|line| line.strip_prefix("wrote ")).filter(|it| it.ends_with(".offer")) {
            let path = format!("/tmp/{file}");
            self.machine(agency.partner()).write(&path, machine.read(&path));
        }
    }

    /// Also gives the site's servers the SPK that `init` made for them.
    fn start(&mut self, agency: Agency) {
        let machine = self.machines[agency as usize].take().expect("it is started once");
        let keys: toml::Table = machine.sh(&format!("cat {FOLDER}/keys.toml")).parse().expect("the key file");
        let mut spks = keys["spk"].as_array().into_iter().flatten();
        let spk = spks.find(|spk| spk["shared_with"].as_str() == Some("local")).expect("an SPK for the servers");
        let number = |key: &str| spk[key].as_str().and_then(|hex| u128::from_str_radix(hex, 16).ok()).expect(key);
        let site = if agency == Agency::Police { &mut self.lab.police } else { &mut self.lab.fire };
        site.key =
            (Key { id: number("id") as u32, secret: number("secret").to_be_bytes() }, number("rand").to_be_bytes());
        site.gateways.push(Node::start(machine));
    }
}
