//! A box in the way of TCP connections, which can lose them without a word.

use std::net::{IpAddr, SocketAddr};

use mcptt_tests::Result;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

pub(crate) struct Middlebox {
    pub(crate) address: SocketAddr,
    fault: watch::Sender<Option<Fault>>,
    _task: JoinSet<()>,
}

/// What befalls the connections that are open. Later ones work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// All is acknowledged, and nothing passed on.
    Deaf,
    /// Only what comes back to the end that connected is lost.
    Mute,
    /// The next octets get a reset.
    Forgotten,
}

impl Middlebox {
    /// Passes on what comes to `address`, from `source` to `target`.
    pub(crate) async fn start(address: SocketAddr, source: IpAddr, target: SocketAddr) -> Result<Self> {
        let (listener, fault, mut task) = (TcpListener::bind(address).await?, watch::Sender::new(None), JoinSet::new());
        let faults = fault.clone();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((near, _)) = listener.accept().await {
                connections.spawn(join(near, source, target, faults.subscribe()));
            }
        });
        Ok(Self { address, fault, _task: task })
    }

    pub(crate) fn inflict(&self, fault: Fault) {
        self.fault.send_replace(Some(fault));
    }
}

async fn join(
    mut near: TcpStream,
    source: IpAddr,
    target: SocketAddr,
    fault: watch::Receiver<Option<Fault>>,
) -> Option<()> {
    let socket = TcpSocket::new_v4().ok()?;
    socket.bind((source, 0).into()).ok()?;
    let mut far = socket.connect(target).await.ok()?;
    let ((from_near, to_near), (from_far, to_far)) = (near.split(), far.split());
    let fault = || fault.has_changed().ok().filter(|is_later| *is_later).and(*fault.borrow());
    tokio::select! {
        _ = pump(from_near, to_far, || fault().filter(|fault| *fault != Fault::Mute)) => {}
        _ = pump(from_far, to_near, fault) => {}
    }
    socket2::SockRef::from(&near).set_linger(Some(std::time::Duration::ZERO)).ok()
}

async fn pump(mut from: ReadHalf<'_>, mut to: WriteHalf<'_>, fault: impl Fn() -> Option<Fault>) -> Option<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer).await.ok().filter(|length| *length > 0)?;
        match fault() {
            None => to.write_all(&buffer[..length]).await.ok()?,
            Some(Fault::Deaf | Fault::Mute) => {}
            Some(Fault::Forgotten) => return None,
        }
    }
}
