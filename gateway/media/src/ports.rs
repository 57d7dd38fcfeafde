//! The pool of media ports. They go out in even and odd pairs (RFC 3550 11), the longest unused first.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mcptt_config::MediaSettings;
use mcptt_policy::Priority;

/// A pool for each of the relay's addresses.
pub(crate) struct Pools(Vec<Arc<Pool>>);

struct Pool {
    address: IpAddr,
    /// The even port of each free pair, and when it may be used again. Late packets of the last call die meanwhile.
    free: Mutex<VecDeque<(u16, Instant)>>,
    pairs: usize,
    reserve: usize,
    pause: Duration,
}

/// A pair of ports with their open sockets.
pub(crate) struct Port {
    pub(crate) rtp: UdpSocket,
    pub(crate) rtcp: Option<UdpSocket>,
    pub(crate) address: SocketAddr,
    /// Last, so that the sockets are closed before the pair is free.
    _lease: Lease,
}

struct Lease(Arc<Pool>, u16);

/// Other programs may hold some ports of the range.
const TRIES: usize = 32;

impl Pools {
    pub(crate) fn new(settings: &MediaSettings) -> io::Result<Self> {
        let mut addresses = settings.addresses.concat();
        addresses.sort_unstable();
        addresses.dedup();
        let pool = |address: IpAddr| {
            let cause =
                |error: io::Error| io::Error::new(error.kind(), format!("cannot relay media at {address}: {error}"));
            UdpSocket::bind((address, 0)).map_err(cause)?;
            let free: VecDeque<_> = settings.pairs().map(|port| (port, Instant::now())).collect();
            let (pairs, pause) = (free.len(), settings.pause);
            let reserve = (pairs * settings.emergency_reserve).div_ceil(100);
            Ok(Arc::new(Pool { address, free: Mutex::new(free), pairs, reserve, pause }))
        };
        addresses.into_iter().map(pool).collect::<io::Result<_>>().map(Self)
    }

    /// A free pair. An emergency may take the reserve, and need not wait for the pause.
    pub(crate) fn take(&self, address: IpAddr, class: Priority, with_rtcp: bool) -> Option<Port> {
        let pool = self.at(address)?;
        let lease = || {
            let mut free = pool.free();
            let is_open = free.len() > pool.reserve && free.front()?.1 <= Instant::now();
            (is_open || class > Priority::Normal)
                .then(|| free.pop_front())
                .flatten()
                .map(|(port, _)| Lease(pool.clone(), port))
        };
        std::iter::from_fn(lease).take(TRIES).find_map(|lease| Port::open(lease, with_rtcp))
    }

    /// The very pair that an earlier process had, if it is in the range and free.
    pub(crate) fn retake(&self, address: SocketAddr, with_rtcp: bool) -> Option<Port> {
        let pool = self.at(address.ip())?;
        let mut free = pool.free();
        let at = free.iter().position(|(port, _)| *port == address.port())?;
        free.remove(at);
        drop(free);
        Port::open(Lease(pool.clone(), address.port()), with_rtcp)
    }

    /// Whether this is one of the relay's own ports. Sending there would let one call feed another, or itself.
    pub(crate) fn contains(&self, address: SocketAddr, settings: &MediaSettings) -> bool {
        settings.ports.contains(&address.port())
            && (self.at(address.ip()).is_some() || settings.advertise == Some(address.ip()))
    }

    pub(crate) fn usage(&self) -> (usize, usize) {
        self.0.iter().fold((0, 0), |(used, all), pool| (used + pool.pairs - pool.free().len(), all + pool.pairs))
    }

    fn at(&self, address: IpAddr) -> Option<&Arc<Pool>> {
        self.0.iter().find(|pool| pool.address == address)
    }
}

impl Pool {
    fn free(&self) -> MutexGuard<'_, VecDeque<(u16, Instant)>> {
        self.free.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Port {
    fn open(lease: Lease, with_rtcp: bool) -> Option<Self> {
        let address = SocketAddr::new(lease.0.address, lease.1);
        let bind = |port: u16| {
            let socket =
                UdpSocket::bind((address.ip(), port)).and_then(|socket| socket.set_nonblocking(true).map(|()| socket));
            socket.map_err(|error| tracing::debug!(port, %error, "cannot open a media port")).ok()
        };
        let rtcp = if with_rtcp { Some(bind(address.port() + 1)?) } else { None };
        Some(Self { rtp: bind(address.port())?, rtcp, address, _lease: lease })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.free().push_back((self.1, Instant::now() + self.0.pause));
    }
}
