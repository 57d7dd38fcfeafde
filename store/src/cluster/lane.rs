//! A node's share of a sequence of numbers that all nodes draw from without asking.

use crate::Store;

/// The numbers that leave `index` when divided by `count`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lane {
    /// Below `count`.
    pub index: u8,
    /// 16 in a cluster, and otherwise 1.
    pub count: u8,
}

/// `store.lua` has the same number.
const LANES: u8 = 16;

impl Lane {
    pub(crate) const ONLY: Lane = Lane { index: 0, count: 1 };

    pub(super) fn shared(index: u8) -> Lane {
        Lane { index: index % LANES, count: LANES }
    }

    /// The number at the name's end, or else the sum of its octets.
    pub(super) fn of_name(name: &str) -> Lane {
        let digits = &name[name.trim_end_matches(|letter: char| letter.is_ascii_digit()).len()..];
        Lane::shared(match digits {
            "" => name.bytes().fold(0, u8::wrapping_add),
            _ => digits.bytes().fold(0, |number: u8, digit| number.wrapping_mul(10).wrapping_add(digit - b'0')),
        })
    }
}

impl Store {
    /// This node's lane, or `None` if other nodes have them all. Redis gives no two living nodes the same.
    /// Until it has answered, a node has the lane of the number that ends its name.
    pub fn lane(&self) -> Option<Lane> {
        self.shared().state().lane.unwrap_or(Some(Lane::ONLY))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_number_that_ends_a_name_is_its_lane() {
        let names = ["gw-1", "site2-gw-15", "16", "gw-1000003", "gw-a", "gw-b", "ü7"];
        assert_eq!(names.map(|name| Lane::of_name(name).index), [1, 15, 0, 3, 12, 13, 7]);
    }
}
