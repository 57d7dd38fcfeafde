//! Datagrams between nodes, for when one of them cannot reach Redis.
//!
//! By itself a node cannot tell whether Redis is away for all or for it alone, and it keeps its records in both cases.
//! So the others ask a silent node whether it lives. If it does, they renew its lease, and tell it what it has lost.
//!
//! Each message is a sealed value of kind 4. Numbers have 8 octets.
//!
//! | ID | Content |
//! |---|---|
//! | 1, a card, which each heartbeat leaves in Redis | the process's token, the beat's number, the address as text |
//! | 2, a question | that token and number, a challenge |
//! | 3, its answer | the challenge |
//! | 4, losses | that token and number, record IDs |

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::secrets::Kind;
use crate::shared::{Phase, Shared, lock};
use crate::{Event, RecordId, Standing, Store};

const CARD: u64 = 1;
const QUESTION: u64 = 2;
const ANSWER: u64 = 3;
const LOSSES: u64 = 4;

/// So many fit into a datagram that no network has to split.
const IDS_PER_DATAGRAM: usize = 128;
const ANSWER_PATIENCE: Duration = Duration::from_secs(2);
/// How soon the thread notices that the store has stopped.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A node's name and its sealed card.
pub(super) type Silent = (String, Vec<u8>);

pub(crate) struct Contact {
    socket: UdpSocket,
    address: SocketAddr,
    /// Tells this process from any other that has had the address.
    token: u64,
    /// By challenge.
    questions: Mutex<HashMap<u64, Question>>,
}

struct Question {
    node: Silent,
    asked: Instant,
    is_answered: bool,
}

impl Store {
    /// Lets the other nodes of a cluster reach this one at `address`, by UDP, while it cannot reach Redis. It then
    /// keeps its records, and `on_event` hears of those that were claimed. Port 0 stands for any. Returns the address.
    pub fn keep_contact(
        &self,
        address: SocketAddr,
        on_event: impl Fn(Event) + Send + 'static,
    ) -> io::Result<SocketAddr> {
        if address.ip().is_unspecified() {
            return Err(io::Error::other("other nodes cannot send to an address of zeros"));
        }
        let socket = UdpSocket::bind(address)?;
        socket.set_read_timeout(Some(POLL_INTERVAL))?;
        let address = socket.local_addr()?;
        let contact = Arc::new(Contact { socket, address, token: rand::random(), questions: Mutex::default() });
        self.shared().contact.set(contact.clone()).map_err(|_| io::Error::other("it has a contact already"))?;
        let shared = Arc::downgrade(self.shared());
        thread::Builder::new().name("store-contact".into()).spawn(move || contact.serve(&shared, &on_event))?;
        Ok(address)
    }
}

impl Contact {
    pub(super) fn card(&self, shared: &Shared, beat: u64) -> Vec<u8> {
        let content = [octets(&[self.token, beat]), self.address.to_string().into()].concat();
        shared.secrets().seal(Kind::Contact, CARD, &content)
    }

    /// Asks these nodes whether they live, and returns those that have answered since the last time.
    pub(super) fn ask(&self, shared: &Shared, silent: Vec<Silent>) -> Vec<Silent> {
        let mut questions = lock(&self.questions);
        let done = questions.extract_if(|_, it| it.is_answered || it.asked.elapsed() > ANSWER_PATIENCE);
        let living: HashMap<_, _> = done.filter(|(_, it)| it.is_answered).map(|(_, it)| it.node).collect();
        for node in silent {
            let challenge = rand::random();
            self.write_to(shared, &node.1, QUESTION, &[challenge]);
            questions.insert(challenge, Question { node, asked: Instant::now(), is_answered: false });
        }
        living.into_iter().collect()
    }

    /// Nothing confirms it. It is said again until the node is back with Redis.
    pub(super) fn tell_losses(&self, shared: &Shared, card: &[u8], ids: &[u64]) {
        ids.chunks(IDS_PER_DATAGRAM).for_each(|ids| self.write_to(shared, card, LOSSES, ids));
    }

    fn write_to(&self, shared: &Shared, card: &[u8], id: u64, numbers: &[u64]) {
        let secrets = shared.secrets();
        let Ok(card) = secrets.open(Kind::Contact, CARD, card) else { return };
        let Some((head, address)) = card.content.split_at_checked(16) else { return };
        let Ok(address) = String::from_utf8_lossy(address).parse::<SocketAddr>() else { return };
        // A node that cannot be reached counts as dead.
        let _ = self.socket.send_to(&secrets.seal(Kind::Contact, id, &[head, &octets(numbers)].concat()), address);
    }

    fn serve(&self, shared: &Weak<Shared>, deliver: &dyn Fn(Event)) {
        let mut buffer = [0; 1500];
        loop {
            let received = self.socket.recv_from(&mut buffer);
            let Some(shared) = shared.upgrade().filter(|it| it.state().phase != Phase::Stopped) else { return };
            if let Ok((length, source)) = received {
                self.hear(&shared, &buffer[..length], source, deliver);
            }
        }
    }

    fn hear(&self, shared: &Shared, datagram: &[u8], source: SocketAddr, deliver: &dyn Fn(Event)) {
        let secrets = shared.secrets();
        let open = |id| Some((id, secrets.open(Kind::Contact, id, datagram).ok()?.content));
        let Some((id, content)) = [QUESTION, ANSWER, LOSSES].into_iter().find_map(open) else { return };
        let numbers: Vec<_> = content.as_chunks().0.iter().copied().map(u64::from_be_bytes).collect();
        match (id, &numbers[..]) {
            // A node that is unsure does not act, so its records are better off elsewhere.
            (QUESTION, &[token, _, challenge]) if token == self.token && shared.standing() != Standing::Unsure => {
                let _ = self.socket.send_to(&secrets.seal(Kind::Contact, ANSWER, &octets(&[challenge])), source);
            }
            (ANSWER, [challenge]) => {
                lock(&self.questions).entry(*challenge).and_modify(|question| question.is_answered = true);
            }
            (LOSSES, [token, beat, ids @ ..]) if *token == self.token => {
                let lost: Vec<_> = shared.announce(|state| {
                    // A node that has reached Redis since that beat may have taken a record back.
                    let is_news = shared.standing() == Standing::Alone && *beat >= state.answered_beat;
                    ids.iter().map(|id| RecordId(*id)).filter(|id| is_news && state.queue.lose(*id)).collect()
                });
                if !lost.is_empty() {
                    deliver(Event::Lost(lost));
                }
            }
            _ => {}
        }
    }
}

fn octets(numbers: &[u64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}
