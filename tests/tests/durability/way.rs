//! One node's way to a Redis or a sentinel, which a test can spoil.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::redis::Redis;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    Reset,
    /// Nothing passes, and neither end is told.
    Forgotten,
    /// Requests arrive, but no answer does.
    Deaf,
    /// Each answer takes half a second.
    Slow,
}

pub(crate) struct Way {
    pub(crate) url: String,
    /// A fault, and the number of the first connection that is free of it.
    fault: watch::Sender<(Fault, usize)>,
    connections: Arc<AtomicUsize>,
    slow_answers: Arc<AtomicUsize>,
}

impl Way {
    pub(crate) async fn to(redis: &Redis) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a port");
        let url = format!("redis://{}", listener.local_addr().expect("an address"));
        let (fault, faults) = watch::channel((Fault::Reset, 0));
        let way = Self { url, fault, connections: Arc::default(), slow_answers: Arc::default() };
        let (port, connections, slow_answers) = (redis.port, way.connections.clone(), way.slow_answers.clone());
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                tokio::spawn(carry(near, port, connections.fetch_add(1, SeqCst), faults.clone(), slow_answers.clone()));
            }
        });
        way
    }

    /// Spoils the connections that there are. New ones work.
    pub(crate) fn spoil(&self, fault: Fault) {
        self.fault.send_replace((fault, self.connections()));
    }

    /// Spoils new connections too, until the next call of `spoil`.
    pub(crate) fn cut(&self, fault: Fault) {
        self.fault.send_replace((fault, usize::MAX));
    }

    pub(crate) fn connections(&self) -> usize {
        self.connections.load(SeqCst)
    }

    pub(crate) fn slow_answers(&self) -> usize {
        self.slow_answers.load(SeqCst)
    }
}

async fn carry(
    mut near: TcpStream,
    port: u16,
    number: usize,
    mut faults: watch::Receiver<(Fault, usize)>,
    slow_answers: Arc<AtomicUsize>,
) -> io::Result<()> {
    let mut far = TcpStream::connect(("127.0.0.1", port)).await?;
    let (mut request, mut answer) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    loop {
        let (fault, first_good) = *faults.borrow_and_update();
        let fault = (number < first_good).then_some(fault);
        match fault {
            Some(Fault::Reset) => return near.set_zero_linger(),
            Some(Fault::Forgotten) => return io::copy(&mut near, &mut io::sink()).await.map(drop),
            _ => {}
        }
        tokio::select! {
            biased;
            changed = faults.changed() => changed.map_err(io::Error::other)?,
            length = near.read(&mut request) => match length? {
                0 => return Ok(()),
                length => far.write_all(&request[..length]).await?,
            },
            length = far.read(&mut answer), if fault != Some(Fault::Deaf) => match length? {
                0 => return Ok(()),
                length => {
                    if fault == Some(Fault::Slow) {
                        tokio::time::sleep(Duration::from_millis(500)).await;
                        slow_answers.fetch_add(1, SeqCst);
                    }
                    near.write_all(&answer[..length]).await?;
                }
            },
        }
    }
}
