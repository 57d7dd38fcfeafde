//! A load that shows the compiler which code is hot. It measures nothing: `packaging/build-trained` runs it.

use mcptt_sip::Transport;

use crate::load::Then;
use crate::messages::{Kind, body};
use crate::subject::{Extras, Subject};

pub(crate) fn training() {
    let kind = |call: usize| match call % 50 {
        0 => Kind::Emergency,
        10 => Kind::Alert,
        20 => Kind::Roster(50),
        even if even.is_multiple_of(2) => Kind::PlainCall,
        _ => Kind::Call,
    };
    let calls: Vec<_> = (0..12_000).map(|call| body(kind(call), call % 100)).collect();
    for transport in [Transport::Udp, Transport::Tcp, Transport::Tls] {
        let mut gateway = Subject::gateway(transport, Extras { csks: 100, rules: 10, ..Extras::default() });
        gateway.generator.run(&calls[..2000], 500, Then::HangUp).whole();
        let refused = gateway.generator.run(&calls, 12_000, Then::HangUp).refused;
        println!("  {transport}: {refused} calls of the flood were refused");
    }
    crate::media::speak();
    let gateway = Subject::gateway(Transport::Tcp, Extras { has_kms: true, ..Extras::default() });
    crate::storm::log_on(gateway.address, &crate::storm::uploads(300));
}
