use jiff::Timestamp;
use mcptt_store::Secrets;

use super::*;

const ALICE: &str = "sip:alice@police.example";
const MINUTE: i64 = 60_000;

#[derive(Default)]
struct Node {
    book: Book,
    ring: Learnt,
}

impl Node {
    /// The key's ID is also the minute in which it was made.
    fn hear(&mut self, minute: i64, device: Device, minutes: Option<u32>, key: Option<u32>) -> bool {
        let csk = key.map(|id| Uploaded {
            user: ALICE.into(),
            id: KeyId::new(id),
            secret: Some([1; 16]),
            floor: None,
            made: i64::from(id) * MINUTE,
            digest: [id as u8; 32],
            stale_at: 1000 * MINUTE,
        });
        let logon = LogOn {
            identity: Identity::new("sip:1@ims.example"),
            device,
            seconds: minutes.map(|it| 60 * it),
            upload: None,
        };
        self.book.take(&mut self.ring, &logon, csk, minute * MINUTE).is_ok()
    }

    fn live(&self, minute: i64) -> Vec<u32> {
        let now = Timestamp::from_millisecond(minute * MINUTE).unwrap();
        let mut ids: Vec<_> = self.ring.all().filter(|key| key.is_accepted(now)).map(|key| key.id.get()).collect();
        ids.sort_unstable();
        ids
    }
}

fn on(device: &str) -> Device {
    Device::Contact { name: device.into(), is_mcptt: true }
}

#[test]
fn a_key_lasts_as_long_as_the_registration_of_its_own_device() {
    let mut node = Node::default();
    node.hear(1, on("radio"), Some(10), Some(1));
    node.hear(2, on("phone"), Some(10), Some(2));
    node.hear(9, on("radio"), Some(10), None);
    assert_eq!([11, 12, 18, 19].map(|minute| node.live(minute)), [vec![1, 2], vec![1], vec![1], vec![]]);
    node.hear(13, on("phone"), Some(10), None);
    assert_eq!(node.live(13), [1, 2], "one refresh may have been missed");
    node.hear(14, Device::All, Some(0), None);
    node.hear(15, on("phone"), Some(10), None);
    assert_eq!(node.live(15), [0; 0], "a refresh undoes no log-off");
    node.hear(16, on("phone"), Some(10), Some(2));
    node.hear(36, on("phone"), Some(10), None);
    assert_eq!(node.live(36), [0; 0], "nor does it bring back what ran out long ago");
}

#[test]
fn registering_without_the_feature_tag_is_a_log_off() {
    let (mut node, untagged) = (Node::default(), |name: &str| Device::Contact { name: name.into(), is_mcptt: false });
    node.hear(1, on("radio"), Some(10), Some(1));
    node.hear(1, untagged("never tagged"), Some(10), Some(2));
    ["radio", "never tagged"].into_iter().for_each(|name| _ = node.hear(2, untagged(name), Some(10), None));
    assert_eq!(node.live(3), [2]);
}

#[test]
fn a_replayed_upload_does_not_push_its_owners_registration_out() {
    let mut node = Node::default();
    node.hear(1, on("radio"), Some(10), Some(1));
    for contact in (0..100).map(|number| on(&number.to_string())) {
        node.hear(2, contact.clone(), Some(100), Some(1));
        node.hear(2, contact, Some(0), None);
    }
    let taken = (100..200).filter(|number| node.hear(3, on(&number.to_string()), Some(100), Some(1))).count();
    (100..200).for_each(|number| _ = node.hear(4, on(&number.to_string()), Some(0), None));
    assert_eq!((taken, node.live(5)), (15, vec![1]));
}

#[test]
fn one_devices_published_keys_do_not_push_anothers_out() {
    let mut node = Node::default();
    node.hear(1, on("console"), Some(100), Some(1));
    (2..40).for_each(|id| _ = node.hear(50, Device::Unnamed, None, Some(id)));
    assert!(node.live(50).contains(&1) && node.live(50).contains(&39));
}

#[test]
fn an_older_copy_in_the_store_undoes_no_log_off_and_no_withdrawal() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut node) = (Store::embedded(folder.path(), Secrets::new(&[1; 32], &[])).unwrap(), Node::default());
    node.hear(1, on("radio"), Some(9000), Some(1));
    node.hear(1, on("phone"), Some(9000), Some(2));
    node.book.save(&mut node.ring, &store, MINUTE).unwrap();
    // Both uploads are stale by now.
    node.hear(2000, on("radio"), Some(0), None);
    node.book.withdraw(&mut node.ring, &Identity::new(ALICE), KeyId::new(2), 2000 * MINUTE);
    node.book.sweep(&mut node.ring, &HashSet::new(), 3000 * MINUTE);
    node.book.save(&mut node.ring, &store, 3000 * MINUTE).unwrap();
    assert_eq!(node.ring.all().count(), 0);
    assert!(node.hear(3001, on("radio"), Some(10), Some(1)) && node.live(3001) == [1]);
}

#[test]
fn a_published_key_lasts_until_the_last_contact_has_gone() {
    let mut node = Node::default();
    node.hear(1, on("radio"), Some(10), None);
    node.hear(1, on("phone"), Some(20), None);
    node.hear(2, Device::Unnamed, None, Some(1));
    node.hear(2, Device::Unnamed, None, Some(2));
    node.hear(3, Device::Unnamed, Some(0), None);
    // As after a restart.
    node.book.registered.clear();
    node.hear(3, on("phone"), Some(0), None);
    assert_eq!([10, 11].map(|minute| node.live(minute)), [vec![1, 2], vec![]]);
}

#[test]
fn an_ended_key_is_kept_only_while_a_call_is_under_it() {
    let mut node = Node::default();
    node.hear(1, on("radio"), Some(1), Some(1));
    node.hear(1, on("phone"), Some(1), Some(2));
    let in_use = HashSet::from([(Identity::new(ALICE), KeyId::new(2))]);
    (1..30).for_each(|turn| node.book.sweep(&mut node.ring, &in_use, turn * 10 * MINUTE));
    assert_eq!(node.ring.all().map(|key| key.id.get()).collect::<Vec<_>>(), [2]);
    node.book.sweep(&mut node.ring, &HashSet::new(), 500 * MINUTE);
    assert!(node.ring.all().next().is_none() && node.book.drawers.is_empty() && node.book.slots.is_empty());
}

#[test]
fn one_user_has_at_most_sixteen_keys_and_cannot_push_a_withdrawal_out() {
    let mut node = Node::default();
    node.hear(1, on("1"), Some(100), Some(1));
    node.book.withdraw(&mut node.ring, &Identity::new(ALICE), KeyId::new(1), MINUTE);
    (2..40).for_each(|id| assert!(node.hear(50, on(&id.to_string()), Some(100), Some(id))));
    assert_eq!(node.live(50), (24..40).collect::<Vec<_>>());
    assert!(!node.hear(51, on("1"), Some(100), Some(1)));
}

#[test]
fn two_nodes_that_have_not_heard_of_each_other_lose_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::embedded(folder.path(), Secrets::new(&[1; 32], &[])).unwrap();
    let [mut a, mut b, mut later] = <[Node; 3]>::default();
    a.hear(1, on("radio"), Some(10), Some(1));
    a.hear(1, on("car"), Some(10), Some(3));
    a.book.withdraw(&mut a.ring, &Identity::new(ALICE), KeyId::new(3), MINUTE);
    b.hear(2, on("phone"), Some(10), Some(2));
    b.hear(2, on("car"), Some(10), Some(3));
    [&mut a, &mut b].into_iter().for_each(|node| node.book.save(&mut node.ring, &store, 2 * MINUTE).unwrap());
    for (id, stored) in store.keys().unwrap() {
        later.book.follow(&mut later.ring, Slot::with_id(id).unwrap(), &stored);
    }
    assert_eq!([b.live(3), later.live(3)], [[1, 2]; 2]);
}
