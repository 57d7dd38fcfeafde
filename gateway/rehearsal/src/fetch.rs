//! A document through the gateway's proxy.

use std::io;

use mcptt_config::Url;
use mcptt_policy::Direction;
use mcptt_sim::xcap::{Client, group_document, read_group, request};

use crate::cast::{STAR, sender};
use crate::marks::Leak;
use crate::play::{Seen, Stop};
use crate::stage::Stage;

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl Stage<'_> {
    /// All that the partner gets is searched.
    pub(crate) async fn fetch(&self, direction: Direction, url: &str, leaks: &mut Vec<Leak>) -> Result<Seen, Stop> {
        let unfit = |why: &str| Stop::Failed(why.into());
        let http = self.config.http.as_ref().ok_or_else(|| unfit("there is no [http]"))?;
        let Url { host, rest: path, .. } = Url::parse(url).ok_or_else(|| unfit("this is no URL"))?;
        let (host, is_ours) = (host.to_string(), direction == Direction::In);
        let proxy = self.config.partner(&self.pairing.partner.name).and_then(|partner| partner.http.next_hop);
        let (hop, root) = match is_ours {
            true => http.service(&host).map(|service| (service.inside, service.root.as_str())).unzip(),
            false => (proxy, None),
        };
        let server = self.servers.iter().find(|(address, _)| Some(*address) == hop.map(|hop| hop.address));
        if let Some((_, server)) = server {
            server.store(&format!("{}{path}", root.unwrap_or_default()), self.document(direction));
        }

        let tls = match is_ours {
            true => Some(self.theirs.tls.clone().ok_or_else(|| unfit("a partner needs `tls` to use the proxy"))?),
            false => None,
        };
        let mut client = Client::connect(self.address, http.listen.at(sender(direction)), tls).await?;
        let mut asking = request("GET", &host, url);
        if !is_ours {
            asking = asking.header("User-Agent", self.marks.hosts.join(" "));
        }
        let response = client.send(asking, "").await?;
        let requests = server.map(|(_, server)| server.take_requests()).unwrap_or_default();
        let received = match is_ours {
            true => format!("{:?}\n{}", response.headers(), String::from_utf8_lossy(response.body())),
            false => requests.iter().map(|request| format!("{:?}\n", request.headers())).collect(),
        };
        leaks.extend(self.marks.in_text(&self.config.hidden, &received, if is_ours { "document" } else { "GET" }));
        match response.status().as_u16() {
            200 if read_group(response.body()).is_some() => Ok(Seen::default()),
            200 => Err(unfit("the document came damaged")),
            status => Err(Stop::Refused(status)),
        }
    }

    /// Ours names an inside PSI, and a member at each inside host.
    fn document(&self, direction: Direction) -> String {
        let domain = self.pairing.domain(sender(direction).other());
        let hosts = self.marks.hosts.iter().filter(|_| direction == Direction::In);
        let members: Vec<_> = hosts.map(|host| format!("sip:recorder@{host}")).collect();
        let psi = self.config.psis.first().filter(|_| direction == Direction::In);
        let psi = psi.map_or_else(|| format!("sip:controlling@{domain}"), |psi| psi.inside.clone());
        group_document(&format!("sip:group-{STAR}@{domain}"), &psi, &members)
    }
}
