//! What happened to that call: the history, across restarts.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;

use mcptt_sim::Priority;
use mcptt_sim::body::Info;
use mcptt_sip::Transport;
use mcptt_tests::names::*;
use mcptt_tests::{Call, Outcome, Result, Rig};
use serde_json::{Value, json};

use crate::support::*;

pub(crate) const SESSION: &str = "ab30317f1a784dc48ff824d0d3715d86";
const SECRET: &str = "Bearer an-access-token";

/// A call that ends, a refusal, and a refused emergency.
pub(crate) async fn traffic(rig: &Rig) -> Result {
    let first = invite(&rig.local, Info::group_call(ALICE, FIRE_GROUP)).header("Authorization", SECRET);
    let first = first.header("Session-ID", format!("{SESSION};remote={}", "0".repeat(32)));
    Call::place(&rig.local, first, &rig.fire).await?.hang_up().await?;
    covert_call(rig).await?;
    let urgent = invite(&rig.local, Info::group_call(COVERT, FIRE_GROUP).priority(Priority::Emergency));
    assert_eq!(rig.local.send(urgent)?.final_response().await?.warning(), Some(179));
    Ok(())
}

/// These fields of each packet, as tshark reads them.
pub(crate) async fn decoded(file: &Path, fields: &[&str]) -> String {
    let mut tshark = tokio::process::Command::new("tshark");
    tshark.args(["-n", "-T", "fields", "-r"]).arg(file).args(fields.iter().flat_map(|field| ["-e", field]));
    Outcome::of(&mut tshark).await.expect(0).stdout
}

fn story(admin: &Admin, entry: &Value) -> Value {
    admin.get(&format!("history/{}", entry["call"].as_str().unwrap()))
}

#[tokio::test]
async fn calls_and_refusals_are_found_and_told_after_a_kill() -> Result {
    let mut rig = watched().start().await;
    traffic(&rig).await?;
    rejected_call(&rig, WARNING_139).await?;
    let admin = Admin::of(&rig);
    let before = admin.get("history");
    let told = story(&admin, &before["entries"][3]);
    let killed = jiff::Timestamp::now();
    rig.gateway.restart().await;

    // The store may not have heard of the last ends, and the new process then ends those calls again.
    let earlier = |query: &str| admin.get(&format!("history?until={killed}&{query}"));
    let entries = &earlier("")["entries"];
    assert_eq!((entries, &before["total"]), (&before["entries"], &json!(4)));
    assert_has(&entries[0], json!({ "outcome": "refused", "reason": "far-side", "status": 403 }));
    assert_has(&entries[1], json!({ "outcome": "refused", "rule": "covert", "priority": "emergency" }));
    assert_has(&entries[3], json!({ "outcome": "ended", "cause": "caller", "partner": "fire", "rule": "all" }));
    assert!(entries[3]["setup_us"].is_u64() && entries[3]["session_id"].to_string().contains(SESSION), "{entries}");
    for (query, total) in [
        ("user=COVERT-1", 2),
        (&format!("user={ALICE}"), 2),
        (&format!("group={ALICE}"), 0),
        (&format!("user={FIRE_GROUP}"), 0),
        (&format!("group={FIRE_GROUP}&outcome=refused"), 3),
        ("partner=fire", 4),
        ("partner=medic", 0),
        ("session=AB30317F-1A78-4DC4-8FF8-24D0D3715D86", 1),
        (&format!("session={}", entries[2]["call"].as_str().unwrap()), 1),
        (&format!("from={}", entries[1]["time"].as_str().unwrap()), 2),
    ] {
        assert_eq!(earlier(query)["total"], total, "{query}");
    }

    let rungs = |story: &Value| story["ladder"]["messages"].as_array().unwrap().clone();
    assert!(rungs(&story(&admin, &entries[3])).starts_with(&rungs(&told)));
    assert_shows(&told["ladder"].to_string(), &["\"INVITE\"", "\"BYE\"", "\"fire\"", "Authorization:***"]);
    let urgent = story(&admin, &entries[1]);
    assert_eq!((&urgent["entries"][0], &urgent["ladder"]["messages"][0]["title"]), (&entries[1], &json!("INVITE")));
    assert_shows(&urgent["ladder"].to_string(), &["179 service not authorized"]);

    let minutes = admin.get("minutes");
    let sum = |key| minutes["minutes"].as_array().unwrap().iter().map(|it| it[key].as_u64().unwrap()).sum::<u64>();
    assert_eq!(["calls", "urgent_refusals"].map(sum), [1, 1]);
    assert!(sum("refusals") >= 3);
    Ok(())
}

#[tokio::test]
async fn it_is_written_unasked_and_at_a_stop_and_follows_a_call_across_a_restart() -> Result {
    let mut rig = watched().start().await;
    let call = call(&rig, Priority::Normal).await?;
    eventually("a file", || rig.site.path("state/history/messages.00000000").exists().then_some(())).await;
    covert_call(&rig).await?;
    rig.gateway.stop_and_start().await;
    call.hang_up().await?;
    let admin = Admin::of(&rig);
    let entries = &admin.get("history")["entries"];
    assert_eq!([&entries[0]["cause"], &entries[1]["rule"]], ["caller", "covert"]);
    assert_shows(&story(&admin, &entries[0])["ladder"].to_string(), &["\"INVITE\"", "\"BYE\""]);
    Ok(())
}

#[tokio::test]
async fn a_folder_that_cannot_be_written_is_reported_stops_no_call_and_loses_nothing() -> Result {
    let mut rig = watched().with(|site| site.write("state/history", "in the way")).start().await;
    call(&rig, Priority::Emergency).await?.hang_up().await?;
    rig.gateway.wait_for_line(0, "degraded: the history waits in memory").await;
    let admin = Admin::of(&rig);
    assert_eq!(admin.get("history")["total"], 1);
    fs::remove_file(rig.site.path("state/history"))?;
    rig.gateway.wait_for_line(0, "mended").await;
    rig.gateway.restart().await;
    assert_eq!(admin.get("history")["entries"][0]["priority"], "emergency");
    Ok(())
}

#[tokio::test]
async fn it_can_be_off_but_not_tiny() -> Result {
    let rig = watched().config("admin.history_bytes = 0").start().await;
    covert_call(&rig).await?;
    let admin = Admin::of(&rig);
    assert_shows(&admin.send("GET", "/api/v1/history").1, &["`history_bytes` is 0"]);
    assert_eq!(story(&admin, &admin.get("refusals")["refusals"][0])["ladder"]["messages"][0]["title"], "INVITE");
    assert!(!rig.site.path("state/history").exists());
    rig.site.config("admin.history_bytes = 1000");
    assert_shows(&rig.site.command(&["check"]).await.expect(1).stderr, &["too little", "4194304"]);
    Ok(())
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_reads_an_export_as_the_ladder_has_it() -> Result {
    let mut rig = watched().border(Transport::Tls).fire_ipv6().start().await;
    traffic(&rig).await?;
    rig.gateway.stop_and_start().await;
    let admin = Admin::of(&rig);
    let entry = &admin.get("history?outcome=ended")["entries"][0];
    // The usual client reads only text.
    let (mut stream, mut answer) = (TcpStream::connect(url(&rig).trim_start_matches("http://"))?, Vec::new());
    let call = entry["call"].as_str().unwrap();
    write!(stream, "GET /api/v1/history/{call}/pcap HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\n\r\n")?;
    stream.read_to_end(&mut answer)?;
    assert!(!String::from_utf8_lossy(&answer).contains(SECRET));
    let (body, file) = (answer.windows(4).position(|it| it == b"\r\n\r\n").unwrap() + 4, rig.site.path("call.pcap"));
    fs::write(&file, &answer[body..])?;

    let fields = [
        "frame.time_epoch",
        "_ws.col.Source",
        "exported_pdu.src_port",
        "sip.CSeq.method",
        "sip.Status-Code",
        "_ws.malformed",
    ];
    let line = |rung: &Value| {
        let from = rung[if rung["is_leaving"] == true { "local" } else { "remote" }].as_str().unwrap();
        let from: std::net::SocketAddr = from.parse().unwrap();
        let time: jiff::Timestamp = rung["time"].as_str().unwrap().parse().unwrap();
        let (method, status) = (rung["method"].as_str().unwrap(), rung["status"].to_string().replace("null", ""));
        format!(
            "{}.{:06}000\t{}\t{}\t{method}\t{status}\t\n",
            time.as_second(),
            time.subsec_microsecond(),
            from.ip(),
            from.port()
        )
    };
    let wanted: String = story(&admin, entry)["ladder"]["messages"].as_array().unwrap().iter().map(line).collect();
    assert_shows(&wanted, &["::1", "INVITE\t200", "BYE"]);
    assert_eq!(decoded(&file, &fields).await, wanted);
    Ok(())
}
