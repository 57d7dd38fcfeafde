//! The console in headless Chromium, during live calls.

use mcptt_sim::Priority;
use mcptt_sim::body::Info;
use mcptt_sip::{Method, Status};
use mcptt_tests::names::*;
use mcptt_tests::{Call, Result, offer};

use crate::browser::Browser;
use crate::history::{SESSION, decoded, traffic};
use crate::support::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// The browser's driver blocks, so the simulated systems need a thread of their own.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs chromium"]
async fn an_operator_signs_in_reads_a_ladder_and_ends_a_call() -> Result {
    let (mut browser, mut rig) = (Browser::start(), watched().start().await);
    browser.open(&url(&rig));
    browser.write("#token", "not-the-token");
    browser.click("#sign-in button");
    browser.sees("#fault", "does not accept");
    browser.write("#token", TOKEN);
    browser.click("#sign-in button");
    browser.sees("#sides", "medic");

    let info = Info::group_call(BOB, POLICE_GROUP).priority(Priority::Emergency);
    let from_bob = rig.fire.mcptt_request(Method::INVITE, FIRE_USERS, POLICE_GROUPS).part(offer()).part(info);
    let from_bob = from_bob.header("From", format!("\"{MARKUP}\" <{FIRE_USERS}>;tag=bob"));
    let emergency = Call::place(&rig.fire, from_bob, &rig.local).await?;
    let _others = (call(&rig, Priority::ImminentPeril).await?, call(&rig, Priority::Normal).await?);
    covert_call(&rig).await?;
    rejected_call(&rig, &format!("100 {MARKUP}")).await?;
    browser.sees(".alarm", "1 emergency call in progress");
    browser.sees("#calls .emergency:first-child", BOB);
    browser.sees("#refusals", "covert");
    browser.sees("#refusals", MARKUP);
    browser.photograph("overview");

    browser.click("#calls .emergency button");
    browser.sees("article:first-child", "from fire");
    browser.sees("#texts del", &format!("From: \"{MARKUP}\""));
    browser.sees("#texts ins", emergency.invite.request.headers.call_id());
    browser.photograph("ladder");
    assert_eq!(browser.run("document.images.length"), 1, "only the icon");
    browser.sees("#end-call", "End call");
    browser.click("#end-call");
    ended(emergency).await?;
    browser.sees("#verdicts", "An operator ended it");
    browser.sees("#calls :first-child", "Imminent peril");
    browser.click("#close");

    browser.write("#search", &Admin::of(&rig).first_call());
    browser.sees("#calls > :only-child", ALICE);
    rig.site.command(&["drain"]).await.expect(0);
    browser.sees("#notices", "Draining");

    browser.click("#sign-out");
    assert_eq!(browser.run("sessionStorage.length + +document.body.textContent.includes('police')"), 0);
    browser.run(&format!("location.hash = 'token={TOKEN}'"));
    browser.sees("#node", GATEWAY);
    assert_eq!(browser.run("location.hash"), "");
    rig.gateway.kill();
    browser.sees("#fault", "out of date");
    assert!(browser.faults.is_empty(), "{:?}", browser.faults);

    let parses_markup = "try { document.createElement('p').innerHTML = '<b>'; true } catch { false }";
    assert_eq!(browser.run(parses_markup), false, "the security policy is in force");
    Ok(())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs chromium and tshark"]
async fn a_watcher_finds_what_happened_before_a_restart_and_can_change_nothing() -> Result {
    let (mut browser, mut rig) = (Browser::start(), with_roles().start().await);
    traffic(&rig).await?;
    rejected_call(&rig, &format!("100 {MARKUP}")).await?;
    let info = Info::group_call("sip:<img/src=x/onerror=alert(1)>@police.example", FIRE_GROUP);
    let refused = invite(&rig.local, info).header("Session-ID", MARKUP);
    assert_eq!(rig.local.send(refused)?.final_response().await?.status(), Status::FORBIDDEN);
    rig.gateway.stop_and_start().await;
    let _running = call(&rig, Priority::Normal).await?;

    browser.open(&format!("{}/#token={}", url(&rig), token_to("watch")));
    browser.sees("#holder", "watch-desk: watch");
    browser.click("#calls button");
    browser.sees("#export", "Export");
    browser.run("new Promise((resume) => new MutationObserver(resume).observe(document.getElementById('holder'), { childList: true }))");
    assert_eq!(browser.run("document.getElementById('end-call').hidden"), true);
    browser.click("#close");

    browser.click("#to-history");
    browser.sees("#extent", "5 found");
    browser.sees("#entries", MARKUP);
    browser.sees(".plot.answered", "2 calls");
    browser.sees(".plot.refused", "4 refusals, 1 urgent");
    browser.sees(".plot.setup", "longest");
    browser.photograph("history");

    let search = |browser: &mut Browser, field: &str, text: &str, found: &str| {
        browser.run(&format!(
            "document.getElementById('filter').reset(); document.querySelector('[name={field}]').value = '{text}'"
        ));
        browser.click("#filter button");
        browser.sees("#extent", found);
    };
    search(&mut browser, "until", "2020-01-01T00:00", "0 found");
    search(&mut browser, "user", "<img", "1 found");
    browser.click("#entries button");
    browser.sees("#verdicts", "sip:<img/src=x/onerror=alert(1)>@");
    browser.sees("#verdicts", &format!("Session-ID {MARKUP}"));
    browser.photograph("refusal");
    assert_eq!(browser.run("document.images.length"), 1, "only the icon");
    browser.click("#close");

    search(&mut browser, "session", SESSION, "1 found");
    browser.click("#entries button");
    browser.sees("#verdicts", "The caller hung up");
    browser.sees("#rungs", "BYE");
    browser.photograph("story");
    let folder = tempfile::tempdir()?;
    let file = browser.download("#export", folder.path());
    assert_eq!(decoded(&file, &["sip.Method"]).await.matches("INVITE").count(), 2);

    browser.click("#sign-out");
    assert_eq!(browser.run("document.body.textContent.includes('police')"), false);
    browser.run(&format!("location.hash = 'token={}'", token_to("keys")));
    browser.sees("#fault", "nothing to show");
    assert!(browser.faults.is_empty(), "{:?}", browser.faults);
    Ok(())
}
