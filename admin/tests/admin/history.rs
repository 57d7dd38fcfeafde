use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mcptt_admin::{CallId, Event, History, Party, Record};
use serde_json::{Value, json};

use crate::fake::{Served, TOKEN, message, packet};

const ANN: &str = "sip:ann@police.example";

/// A process that keeps its history in a folder.
struct Node(Served, Arc<History>);

impl Node {
    fn start(folder: &Path, secret: u8) -> Self {
        let served = Served::new();
        let history = served.keep_history(folder, secret);
        Self(served, history)
    }

    fn invite(&self, call: u64) {
        let (leg, body) = (format!("leg-{call}"), format!("\r\n{}", "x".repeat(2000)));
        self.0.recent.push(packet("local", false), &message("INVITE sip:b SIP/2.0", &leg, "INVITE", &body));
        self.0.recent.note_call(CallId(call), &leg, None);
        self.1.note_leg(CallId(call), &leg);
    }

    fn refuse(&self, call: u64, priority: &str) {
        let (time, call, detail) = (Timestamp::now(), Some(CallId(call)), &"why ".repeat(100));
        let record =
            Record { time, call, priority, detail, identities: &[ANN], verdict: "refused", ..Record::default() };
        self.1.note(&record, &[Party::User]);
    }

    fn get(&self, route: &str) -> Value {
        self.0.client(TOKEN).call("GET", &format!("/api/v1/{route}"), None).unwrap()
    }

    fn calls(&self, query: &str) -> Vec<u64> {
        let id = |entry: &Value| entry["call"].as_str().unwrap().parse::<CallId>().unwrap().0;
        self.get(&format!("history?{query}"))["entries"].as_array().unwrap().iter().map(id).collect()
    }

    fn rungs(&self, call: u64) -> usize {
        self.get(&format!("history/{}", CallId(call)))["ladder"]["messages"].as_array().unwrap().len()
    }
}

#[test]
fn a_flood_stays_within_the_size_and_pushes_out_neither_an_emergency_nor_a_call() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), 1);
    node.invite(1);
    node.refuse(1, "emergency");
    // This one asks to become an emergency when its INVITE is on disk already.
    node.invite(2);
    node.1.flush();
    node.refuse(2, "emergency");
    node.1
        .note(&Record { time: Timestamp::now(), event: Event::Ended, call: Some(CallId(3)), ..Record::default() }, &[]);
    for call in 10..2510 {
        node.invite(call);
        node.refuse(call, "normal");
        if call % 100 == 9 {
            node.1.flush();
        }
    }
    let node = Node::start(folder.path(), 1);
    assert_eq!((node.calls("priority=emergency"), node.calls("outcome=ended")), (vec![2, 1], vec![3]));
    assert_eq!([1, 2, 2509].map(|call| node.rungs(call)), [1; 3]);
    assert_eq!((node.calls("limit=2"), node.calls("session=leg-150")), (vec![2509, 2508], vec![]));
    assert!(node.get("history")["complete_since"].is_string());
    let files: Vec<_> = fs::read_dir(folder.path()).unwrap().map(|file| file.unwrap().metadata().unwrap()).collect();
    assert!(files.iter().all(|file| file.permissions().mode() & 0o777 == 0o600));
    let size: u64 = files.iter().map(fs::Metadata::len).sum();
    assert!((History::MIN_SIZE / 2..=History::MIN_SIZE).contains(&size), "{size}");
}

#[test]
fn damage_costs_only_what_it_hits() {
    type Damage = fn(&mut Vec<u8>);
    let damages: [(Damage, &[u64], u64); 5] = [
        (|file| file.truncate(file.len() - 5), &[4, 2, 1], 0),
        (|file| file[100] ^= 1, &[4, 3, 2], 1),
        (|file| file.extend([0; 100]), &[4, 3, 2, 1], 1),
        (|file| file[24..28].fill(0xff), &[4], 1),
        (|file| file[22] = b'2', &[4], 1),
    ];
    for (damage, left, unreadable) in damages {
        let folder = tempfile::tempdir().unwrap();
        let (node, path) = (Node::start(folder.path(), 1), folder.path().join("refusals.00000000"));
        for call in 1..=3 {
            node.refuse(call, "normal");
            node.1.flush();
        }
        let mut file = fs::read(&path).unwrap();
        damage(&mut file);
        fs::write(&path, file).unwrap();
        let node = Node::start(folder.path(), 1);
        node.refuse(4, "normal");
        assert_eq!((&*node.calls(""), &node.get("history")["unreadable"]), (left, &json!(unreadable)));
    }
}

#[test]
fn it_is_sealed_and_a_previous_secret_opens_it() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), 1);
    node.invite(1);
    node.refuse(1, "normal");
    node.1.flush();
    for file in fs::read_dir(folder.path()).unwrap() {
        let text = String::from_utf8_lossy(&fs::read(file.unwrap().path()).unwrap()).into_owned();
        assert!(text.starts_with("mcptt-gateway-history 1\n") && !text.contains(ANN) && !text.contains("leg-1"));
    }
    let node = Node::start(folder.path(), 2);
    assert!(node.calls("").is_empty());
    node.1.rekey(&[2; 32], &[&[1; 32]]);
    assert_eq!((node.calls(""), node.rungs(1)), (vec![1], 1));
}

#[test]
fn a_time_finds_the_calls_that_were_up_then() {
    let folder = tempfile::tempdir().unwrap();
    let (node, time) = (Node::start(folder.path(), 1), "2027-01-31T12:30:00Z".parse().unwrap());
    let duration = Some(Duration::from_secs(1800));
    node.1.note(&Record { time, event: Event::Ended, call: Some(CallId(1)), duration, ..Record::default() }, &[]);
    let found = |from, until| node.calls(&format!("from=2027-01-31T{from}:00Z&until=2027-01-31T{until}:00Z")).len();
    assert_eq!([found("11:00", "11:59"), found("12:10", "12:11"), found("12:31", "13:00")], [0, 1, 0]);
    assert_eq!(node.0.client(TOKEN).fetch("GET", "/api/v1/history?from=noon", None).unwrap().0, 422);
}

#[test]
fn each_minute_has_its_mean_and_longest_set_up_time() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), 1);
    [10, 20, 60].into_iter().for_each(|ms| node.1.note_answer(CallId(ms), Duration::from_millis(ms)));
    let hour = node.get("minutes");
    let of = |key| hour["minutes"].as_array().unwrap().iter().map(move |it| it[key].as_u64().unwrap_or(0));
    // A minute may have ended between two of them.
    let total: u64 = of("calls").zip(of("mean_setup_us")).map(|(calls, mean)| calls * mean).sum();
    assert_eq!((of("calls").count(), total, of("longest_setup_us").max()), (60, 90_000, Some(60_000)));
}

#[test]
fn what_format_1_has_written_is_read_whole() {
    let folder = tempfile::tempdir().unwrap();
    for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/admin/history-1")).unwrap().flatten() {
        fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    let node = Node::start(folder.path(), 1);
    let entries = &node.get("history?group=storm")["entries"];
    let fields = [
        "outcome",
        "partner",
        "priority",
        "rule",
        "reason",
        "cause",
        "status",
        "duration_ms",
        "setup_us",
        "session_id",
    ];
    assert_eq!(
        [0, 1].map(|at| json!(fields.map(|field| &entries[at][field]))),
        [
            json!(["refused", "fire", "emergency", "all", "policy", "", 403, null, null, null]),
            json!(["ended", "fire", "normal", "all", "", "caller", null, 3000, 5000, "ab30"]),
        ]
    );
    assert_eq!((node.calls("user=storm"), node.rungs(1)), (vec![2], 1));
}

#[test]
fn nothing_is_written_once_it_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), 1);
    node.1.close();
    node.refuse(1, "normal");
    node.1.flush();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
