use std::collections::BTreeSet;
use std::net::TcpStream;

use mcptt_admin::view::Calls;
use mcptt_admin::{CallId, Client, ClientError, Record, Token};
use mcptt_certs::Authority;
use serde_json::{Value, json};

use crate::fake::{Served, TOKEN, call, message, packet};

const SECRET: &str = "000102030405060708090a0b0c0d0e0f";

fn csk() -> Value {
    json!({ "user": "sip:ann@police.example", "secret": SECRET })
}

/// Each operation of the description, with its method and a path at which there is something.
fn operations(description: &Value) -> Vec<(String, String, &Value)> {
    let mut operations = Vec::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        let path = path.replace("csks/{id}", "csks/2000000a").replace("{id}", "0000000000000001");
        for (method, operation) in item.as_object().unwrap().iter().filter(|(key, _)| *key != "parameters") {
            operations.push((method.to_uppercase(), path.clone(), operation));
        }
    }
    operations
}

/// Stricter than JSON Schema: a key that is not described is a fault.
fn assert_fits(value: &Value, schema: &Value, description: &Value) {
    if let Some(reference) = schema["$ref"].as_str() {
        return assert_fits(value, description.pointer(&reference[1..]).unwrap(), description);
    }
    let kind = match value {
        Value::Object(fields) => {
            let described = schema["properties"].as_object().unwrap();
            assert_eq!(BTreeSet::from_iter(fields.keys()), BTreeSet::from_iter(described.keys()));
            fields.iter().for_each(|(key, value)| assert_fits(value, &described[key], description));
            "object"
        }
        Value::Array(items) => {
            items.iter().for_each(|item| assert_fits(item, &schema["items"], description));
            "array"
        }
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
    };
    assert!(schema["type"].to_string().contains(kind), "{value} is no {schema}");
}

#[test]
fn every_described_route_answers_as_described_and_only_with_the_token() {
    let description: Value = Served::new().client("").call("GET", "/openapi.json", None).unwrap();
    for (method, path, operation) in operations(&description) {
        let (gateway, body) = (Served::new(), csk().to_string());
        gateway.state().calls.push(call(1, "fire", "normal"));
        gateway.recent.note_call(CallId(1), "a", None);
        gateway.recent.push(packet("local", false), &message("BYE sip:b SIP/2.0", "a", "BYE", "\r\n"));
        gateway.recent.note_refusal(&Record::default());
        let (folder, refused) =
            (tempfile::tempdir().unwrap(), Record { call: Some(CallId(1)), verdict: "refused", ..Record::default() });
        gateway.keep_history(folder.path(), 1).note(&refused, &[]);
        gateway.client(TOKEN).call::<()>("PUT", "/api/v1/csks/2000000a", Some(&body)).unwrap();
        let fetch =
            |token: &str| gateway.client(token).fetch(&method, &path, (method == "PUT").then_some(&body)).unwrap();

        if !path.starts_with("/api/v1/") {
            assert_eq!(fetch("").0, 200, "{path}");
            continue;
        }
        for wrong in ["", &TOKEN[1..], &format!("{TOKEN}x"), &TOKEN.to_uppercase()] {
            assert_eq!(fetch(wrong), (401, r#"{"error":"the token is missing or wrong"}"#.into()), "{method} {path}");
        }
        let (status, answer) = fetch(TOKEN);
        let response = &operation["responses"][status.to_string()];
        assert!(status < 300 && response.is_object() && !answer.contains(SECRET), "{method} {path}: {status} {answer}");
        if status == 200 && !path.ends_with("/pcap") {
            let schema = &response["content"]["application/json"]["schema"];
            assert_fits(&serde_json::from_str(&answer).unwrap(), schema, &description);
        }
    }
}

#[test]
fn a_new_token_shuts_the_old_one_out_and_a_weak_one_is_refused() {
    let gateway = Served::new();
    gateway.state().token = "\u{feff}another-token-for-the-tests\r\n";
    let status = |token| gateway.client(token).fetch("GET", "/api/v1/status", None).unwrap().0;
    assert_eq!((status(TOKEN), status("another-token-for-the-tests\n")), (401, 200));
    assert!(["", "short", "two words that are long"].iter().all(|weak| Token::new(weak).is_err()));
}

#[test]
fn calls_are_filtered_and_emergencies_come_first() {
    let gateway = Served::new();
    gateway.state().calls.extend((1..=30).map(|id| call(id, "fire", "normal")));
    gateway.state().calls.extend([call(31, "ambulance", "imminent-peril"), call(32, "fire", "emergency")]);
    let client = gateway.client(TOKEN);
    let list = |query| {
        let Calls { calls, total } = client.call("GET", &format!("/api/v1/calls?{query}"), None).unwrap();
        (calls.iter().map(|call| call.id.0).collect::<Vec<_>>(), total)
    };
    assert_eq!(list("limit=3"), (vec![32, 31, 1], 32));
    assert_eq!(list("partner=ambulance"), (vec![31], 1));
    assert_eq!(list("priority=emergency"), (vec![32], 1));
    assert_eq!(list("search=unit7%40"), (vec![7], 1));
    assert_eq!(client.fetch("GET", "/api/v1/calls?partnr=fire", None).unwrap().0, 422);

    let end = || client.fetch("DELETE", &format!("/api/v1/calls/{}", CallId(32)), None).unwrap().0;
    assert_eq!((end(), end(), list("limit=1")), (204, 404, (vec![31], 31)));
}

#[test]
fn draining_turns_readiness_off_but_not_health() {
    let gateway = Served::new();
    let status = |method, path| gateway.client(TOKEN).fetch(method, path, None).unwrap().0;
    assert_eq!([status("POST", "/api/v1/drain"), status("GET", "/readyz"), status("GET", "/healthz")], [200, 503, 200]);
    assert!(gateway.client("").fetch("GET", "/metrics", None).unwrap().1.contains("mcptt_gateway_draining 1\n"));
    assert_eq!([status("POST", "/api/v1/undrain"), status("GET", "/readyz")], [200, 200]);
}

#[test]
fn a_faulty_csk_is_refused_without_being_repeated() {
    let gateway = Served::new();
    let put = |id, body: &Value| {
        gateway.client(TOKEN).fetch("PUT", &format!("/api/v1/csks/{id}"), Some(&body.to_string())).unwrap()
    };
    let mut answers = vec![put("1000000a", &csk()), put(SECRET, &csk()), put("2000000a", &json!(SECRET))];
    for (key, value) in [("secret", &SECRET[1..]), ("kdf", SECRET), ("until", SECRET), (SECRET, "")] {
        let mut body = csk();
        body[key] = value.into();
        answers.push(put("2000000a", &body));
    }
    for (status, answer) in answers {
        assert!(status == 422 && !answer.contains(&SECRET[1..]), "{status} {answer}");
    }
    assert_eq!(put("2000000A", &csk()).0, 204);
    let added: Vec<_> = gateway.state().csks.iter().map(|csk| (csk.id, hex::encode(*csk.secret))).collect();
    assert_eq!(added, [(0x2000_000a, SECRET.to_owned())]);
}

#[test]
fn with_tls_the_client_trusts_only_the_certificate_or_its_authority() {
    let (gateway, authority) = (Served::new(), Authority::new("ours").unwrap());
    let (ours, other) = (authority.issue("localhost").unwrap(), Authority::new("other").unwrap());
    let tls = mcptt_admin::server_config(ours.certificate_pem.as_bytes(), ours.key_pem.as_bytes());
    gateway.state().tls = Some(tls.unwrap());
    let is_answered = |host, trusted: &str| {
        let client = Client::new(&format!("https://{host}:{}", gateway.port), TOKEN, Some(trusted.as_bytes()));
        client.unwrap().call::<Value>("GET", "/api/v1/status", None).is_ok()
    };
    assert!(is_answered("127.0.0.1", &ours.certificate_pem));
    assert!(is_answered("localhost", authority.certificate_pem()));
    assert!(!is_answered("127.0.0.1", authority.certificate_pem()));
    assert!(!is_answered("localhost", other.certificate_pem()));
    assert!(matches!(gateway.client(TOKEN).fetch("GET", "/healthz", None), Err(ClientError::Unreachable(..))));
}

#[test]
fn no_client_can_be_made_that_sends_the_token_in_clear_off_loopback() {
    assert!(matches!(Client::new("http://gw.example:9090", TOKEN, None), Err(ClientError::Url(_))));
    assert!(Client::new("http://[::1]:9090", TOKEN, None).is_ok());
}

#[test]
fn idle_connections_do_not_lock_a_health_check_out() {
    let gateway = Served::new();
    let _idle: Vec<_> = (0..140).map(|_| TcpStream::connect(("127.0.0.1", gateway.port)).unwrap()).collect();
    assert_eq!(gateway.client("").fetch("GET", "/healthz", None).unwrap().0, 200);
}
