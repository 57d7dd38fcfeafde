//! What the probes have shown of one address.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

use mcptt_config::Path;
use mcptt_sip::Status;

pub struct Pulse {
    pub path: Path,
    state: AtomicU8,
    answers: AtomicU64,
}

/// Whether a next hop takes new requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Unknown,
    Up,
    Down,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unknown,
    Up,
    /// It answers 503. It still serves the dialogs that it has.
    Refusing,
    Dead,
}

impl Pulse {
    pub fn new(path: Path) -> Self {
        Self { path, state: AtomicU8::new(State::Unknown as u8), answers: AtomicU64::new(0) }
    }

    pub(crate) fn health(&self) -> Health {
        match self.state.load(Relaxed) {
            state if state == State::Unknown as u8 => Health::Unknown,
            state if state == State::Up as u8 => Health::Up,
            _ => Health::Down,
        }
    }

    /// Whether it does not even refuse.
    pub fn is_dead(&self) -> bool {
        self.state.load(Relaxed) == State::Dead as u8
    }

    /// How many probes it has answered.
    pub fn answers(&self) -> u64 {
        self.answers.load(Relaxed)
    }

    /// Any final answer but 503 shows a server at work, even one that refuses OPTIONS.
    pub fn hear(&self, status: Status) {
        if status == Status::SERVICE_UNAVAILABLE {
            self.go_down(State::Refusing, "503");
        } else if self.enter(State::Up) {
            tracing::info!(side = %self.path.side, hop = %self.path.endpoint(), "next hop is up");
        }
        self.answers.fetch_add(1, Relaxed);
    }

    pub fn lose(&self, cause: &str) {
        self.go_down(State::Dead, cause);
    }

    fn go_down(&self, state: State, cause: &str) {
        if self.enter(state) {
            tracing::warn!(side = %self.path.side, hop = %self.path.endpoint(), cause, "next hop is down");
        }
    }

    /// Says whether that is a change.
    fn enter(&self, state: State) -> bool {
        self.state.swap(state as u8, Relaxed) != state as u8
    }
}
