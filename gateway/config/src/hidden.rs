//! The names and networks under `hide`, and the search for them in any text.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use aho_corasick::AhoCorasick;
use ipnet::IpNet;

/// What no partner may see.
#[derive(Debug, Default)]
pub struct Hidden {
    names: Option<AhoCorasick>,
    networks: Vec<IpNet>,
    /// The octets on both sides of each name's first dot, in lower case.
    joints: Vec<[u8; 2]>,
    /// Whether some name has no joint, so that any text must be searched.
    has_bare_name: bool,
}

/// Which of the searches could find something in a text. One pass tells, and spares most texts all of them.
#[derive(Default)]
struct Signs {
    name: bool,
    ipv4: bool,
    ipv6: bool,
    escape: bool,
}

/// Escapes within escapes are resolved this many times. No SIP element goes deeper than two.
const ESCAPE_DEPTH: usize = 3;

impl Hidden {
    pub(crate) fn new(names: &[&str], networks: Vec<IpNet>) -> Result<Self, aho_corasick::BuildError> {
        let searcher = (!names.is_empty()).then(|| AhoCorasick::builder().ascii_case_insensitive(true).build(names));
        let joints: Vec<_> = names.iter().map(|name| joint(name.as_bytes(), name.find('.')?)).collect();
        let (has_bare_name, mut joints) = (joints.contains(&None), joints.into_iter().flatten().collect::<Vec<_>>());
        joints.sort_unstable();
        joints.dedup();
        Ok(Self { names: searcher.transpose()?, networks, joints, has_bare_name })
    }

    pub(crate) fn has_networks(&self) -> bool {
        !self.networks.is_empty()
    }

    pub fn covers(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.networks.iter().any(|network| network.contains(&address))
    }

    /// Whether `text` holds a hidden name, a subdomain of one or a hidden address, plainly or behind escapes.
    pub fn is_in(&self, text: impl AsRef<[u8]>) -> bool {
        self.search(text.as_ref(), Self::signs)
    }

    fn search(&self, text: &[u8], signs: impl Fn(&Self, &[u8]) -> Signs) -> bool {
        let mut text = Cow::Borrowed(text);
        for _ in 0..=ESCAPE_DEPTH {
            let Signs { name, ipv4, ipv6, escape } = signs(self, &text);
            if name && self.has_name(&text) || ipv4 && self.has_ipv4(&text) || ipv6 && self.has_ipv6(&text) {
                return true;
            }
            match escape.then(|| unescaped(&text)).flatten() {
                Some(plainer) => text = Cow::Owned(plainer),
                None => break,
            }
        }
        false
    }

    fn signs(&self, text: &[u8]) -> Signs {
        const IS_MARK: [bool; 256] = {
            let mut table = [false; 256];
            [table[0], table[b'%' as usize], table[b'\\' as usize], table[b'.' as usize], table[b':' as usize]] =
                [true; 5];
            table
        };
        let (mut signs, mut dots, mut colons) = (Signs { name: self.has_bare_name, ..Signs::default() }, 0, 0);
        for (at, octet) in text.iter().enumerate().filter(|(_, octet)| IS_MARK[usize::from(**octet)]) {
            match octet {
                b'.' => {
                    let Some(joint) = joint(text, at) else { continue };
                    signs.name |= self.joints.binary_search(&joint).is_ok();
                    dots += usize::from(joint.iter().all(u8::is_ascii_digit));
                }
                b':' => {
                    signs.ipv6 |= text.get(at + 1) == Some(&b':');
                    colons += 1_usize;
                }
                _ => signs.escape = true,
            }
        }
        // An address has three dots between digits, or a double colon, or seven colons.
        Signs { ipv4: dots >= 3, ipv6: signs.ipv6 || colons >= 7, ..signs }
    }

    /// `hardcore.example` is no part of `core.example`, but `id-core.example` shows it.
    fn has_name(&self, text: &[u8]) -> bool {
        let is_edge = |at: Option<usize>| !at.and_then(|at| text.get(at)).is_some_and(u8::is_ascii_alphanumeric);
        let mut found = self.names.iter().flat_map(|names| names.find_overlapping_iter(text));
        found.any(|name| is_edge(name.start().checked_sub(1)) && is_edge(Some(name.end())))
    }

    /// Any four numbers in a row count, as in `4711.10.0.0.5` and `10.0.0.5.5060`.
    fn has_ipv4(&self, text: &[u8]) -> bool {
        let in_run = |run: &[u8]| {
            let (mut window, mut valid) = ([0; 4], 0);
            run.split(|&octet| octet == b'.').any(|digits| {
                let add = |sum: u8, digit: &u8| sum.checked_mul(10)?.checked_add(digit - b'0');
                let number = digits.iter().try_fold(0, add).filter(|_| !digits.is_empty());
                valid = if number.is_some() { valid + 1 } else { 0 };
                window = [window[1], window[2], window[3], number.unwrap_or(0)];
                valid >= 4 && self.covers(Ipv4Addr::from(window).into())
            })
        };
        let mut runs = text.split(|octet| !octet.is_ascii_digit() && *octet != b'.');
        !self.networks.is_empty() && runs.any(|run| run.len() >= "0.0.0.0".len() && in_run(run))
    }

    /// A run of hex digits and colons may begin with the tail of a label, as in `cname:fd00::1`, and end in a port.
    fn has_ipv6(&self, text: &[u8]) -> bool {
        const LONGEST: usize = 39;
        if self.networks.is_empty() || memchr::memchr_iter(b':', text).nth(1).is_none() {
            return false;
        }
        let ipv6 = |text: &[u8]| std::str::from_utf8(text).ok()?.parse::<Ipv6Addr>().ok();
        let is_hidden = |text: &[u8]| ipv6(text).is_some_and(|address| self.covers(address.into()));
        let in_run = |run: &[u8]| {
            let colons = || memchr::memchr_iter(b':', run);
            // `2001:db8:fd00::1` is a public address, and not `fd00::1` behind two labels.
            let is_public = ipv6(run).is_some_and(|address| address.segments()[0] >> 13 == 1);
            let starts = [0].into_iter().chain(colons().take(if is_public { 0 } else { 2 }).map(|at| at + 1));
            let ends = || [run.len()].into_iter().chain(colons().next_back());
            let mut spans = starts.flat_map(|start| ends().map(move |end| start..end));
            spans.any(|span| span.len() <= LONGEST && run.get(span).is_some_and(is_hidden))
        };
        let mut runs = text.split(|octet| !octet.is_ascii_hexdigit() && *octet != b':');
        runs.any(|run| memchr::memchr_iter(b':', run).nth(1).is_some() && in_run(run))
    }
}

fn joint(text: &[u8], dot: usize) -> Option<[u8; 2]> {
    Some([text.get(dot.checked_sub(1)?)?, text.get(dot + 1)?].map(u8::to_ascii_lowercase))
}

/// `text` without one layer of percent escapes, quoted pairs and the zero octets of UTF-16; `None` if it has none.
fn unescaped(text: &[u8]) -> Option<Vec<u8>> {
    let plainer: Vec<u8> = percent_encoding::percent_decode(text).filter(|octet| !matches!(octet, b'\\' | 0)).collect();
    (plainer.len() < text.len()).then_some(plainer)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hidden() -> Hidden {
        let networks = ["10.1.0.0/16", "fd00:1::/32"].map(|network| network.parse().unwrap());
        Hidden::new(&["core.police.example"], networks.to_vec()).unwrap()
    }

    #[test]
    fn finds_every_spelling() {
        let utf16: Vec<u8> = "at core.police.example".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert!(hidden().is_in(utf16));
        for text in [
            "core.police.example",
            "sip:a@AS1.Core.Police.Example.;lr",
            "icid-core.police.example",
            "a%40core%2Epolice%2eexample",
            "core%252Epolice%252Eexample",
            r#""core\.police\.example""#,
            "10.1.2.3",
            "x10.1.2.3y",
            "4711.10.1.2.3",
            "10.1.2.3.5060",
            "010.001.002.003",
            "[::ffff:10.1.2.3]",
            "[::ffff:a01:203]",
            "[fd00:1::5]:5060",
            "FD00:0001:0:0:0:0:0:5",
            "cname:fd00:1::5",
            "fd00:1:0:0:0:0:0:5:5060",
        ] {
            assert!(hidden().is_in(text), "{text}");
        }
    }

    #[test]
    fn the_first_pass_spares_no_text_that_shows_something() {
        use rand::{RngExt, SeedableRng};
        let pieces = [
            "core",
            "CORE.",
            ".",
            "police.example",
            "Police",
            ".example",
            "%2e",
            "%25",
            "\\",
            "\0",
            "10.1",
            ".2",
            ".3",
            "fd00:1",
            ":",
            "::",
            ":0:0:0",
            ":5",
            "::ffff:a01:203",
            " ",
            "x",
            "lan",
        ];
        let bare = Hidden::new(&["lan", "core.police.example"], Vec::new()).unwrap();
        let (mut random, mut found) = (rand::rngs::StdRng::seed_from_u64(1), 0);
        for hidden in [hidden(), bare] {
            for _ in 0..20_000 {
                let text: String = (0..6).map(|_| pieces[random.random_range(..pieces.len())]).collect();
                let all = |_: &Hidden, _: &[u8]| Signs { name: true, ipv4: true, ipv6: true, escape: true };
                assert_eq!(hidden.is_in(&text), hidden.search(text.as_bytes(), all), "{text:?}");
                found += usize::from(hidden.is_in(&text));
            }
        }
        assert!(found > 1000, "{found}");
    }

    #[test]
    fn leaves_the_rest_alone() {
        for text in [
            "sip:alice@police.example",
            "hardcore.police.example",
            "core.police.examples",
            "110.1.2.3",
            "10.2.1.3",
            "10.1.2",
            "10.1.2.300",
            "fd00:2::5",
            "2001:db8:fd00:1::5",
            "urn:3gpp:ns:mcpttInfo:1.0",
            "2030-01-01T10:01:02Z",
            "100%",
        ] {
            assert!(!hidden().is_in(text), "{text}");
        }
    }
}
