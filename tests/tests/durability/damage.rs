//! State that is damaged or cannot be written.

use std::fs;
use std::path::{Path, PathBuf};

use mcptt_tests::{Call, Result, Rig, Signal};
use redb::{Database, TableDefinition};

use crate::crowd::Crowd;
use crate::degraded::*;
use crate::node::{Admin, dave_crosses, durable, until};

const DAVE_CSK: &str = "/api/v1/csks/20000003";
const DAMAGES: [fn(&Path) -> Result; 5] = [
    |path| Ok(fs::write(path, "not a database")?),
    |path| Ok(fs::write(path, "")?),
    |path| Ok(fs::write(path, &fs::read(path)?[..5000])?),
    |path| Ok(fs::write(path, [&fs::read(path)?[..4096], &[0xff; 1 << 20]].concat())?),
    make_newer,
];

fn make_newer(path: &Path) -> Result {
    let database = Database::open(path)?;
    let change = database.begin_write()?;
    change.open_table(TableDefinition::<&str, u64>::new("meta"))?.insert("version", 2)?;
    Ok(change.commit()?)
}

fn set_aside(rig: &Rig) -> Vec<PathBuf> {
    let paths = fs::read_dir(rig.site.path("state")).expect("the folder").flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending.to_string_lossy().contains('-'))).collect()
}

#[tokio::test]
async fn a_database_that_cannot_be_used_is_set_aside_whole_and_the_other_serves() -> Result {
    for (name, part) in [("records", "saved-calls"), ("vault", "saved-keys")] {
        let mut rig = durable().start().await;
        let (path, mut damaged) = (rig.site.path(&format!("state/{name}.redb")), Vec::new());
        for damage in DAMAGES {
            Admin::of(&rig).add_csk().await;
            rig.gateway.kill();
            damage(&path)?;
            damaged.push(fs::read(&path)?);
            rig.gateway.restart().await;
            is_told(&rig, part, "are lost").await;
            emergency_crosses(&rig).await?;
            assert_eq!(dave_crosses(&rig).await, name == "records");
            Admin::of(&rig).saved().await;
        }
        // A second start does not hide the loss. Taking the files away acknowledges it.
        rig.gateway.restart().await;
        is_told(&rig, part, "later format").await;
        let kept: Vec<_> = set_aside(&rig).iter().map(fs::read).collect::<std::io::Result<_>>()?;
        assert_eq!(kept.len(), DAMAGES.len());
        for (at, file) in damaged.iter().enumerate() {
            assert!(kept.contains(file), "damage {at} to {name} is not kept as it was");
        }
        set_aside(&rig).iter().try_for_each(fs::remove_file)?;
        is_mended(&rig).await;
    }
    Ok(())
}

#[tokio::test]
async fn calls_outlast_a_missing_vault() -> Result {
    let mut rig = durable().start().await;
    let crowd = Crowd::gather(&rig, 1, 1).await;
    rig.gateway.kill();
    fs::remove_file(rig.site.path("state/vault.redb"))?;
    rig.gateway.restart().await;
    is_told(&rig, "saved-keys", "was missing").await;
    crowd.carries_on(2).await;
    Ok(())
}

#[tokio::test]
async fn damage_to_the_last_change_does_not_bring_a_withdrawn_csk_back() -> Result {
    let mut rig = durable().start().await;
    let (admin, path) = (Admin::of(&rig), rig.site.path("state/vault.redb"));
    admin.add_csk().await;
    let before = fs::read(&path)?;
    admin.withdraw_csk().await;
    rig.gateway.kill();
    // All that the withdrawal wrote but the file's head.
    let mut after = fs::read(&path)?;
    let pages = after.chunks_mut(4096).enumerate().skip(1);
    pages.filter(|(at, page)| before.chunks(4096).nth(*at) != Some(&**page)).for_each(|(_, page)| page.fill(0x55));
    fs::write(&path, after)?;
    rig.gateway.restart().await;
    is_told(&rig, "saved-keys", "was damaged").await;
    assert!(!dave_crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn a_folder_that_is_away_is_taken_up_when_it_returns() -> Result {
    let mut rig = durable().start().await;
    let (admin, state) = (Admin::of(&rig), rig.site.path("state"));
    admin.add_csk().await;
    rig.gateway.kill();
    // A link to a disk that is not mounted.
    fs::rename(&state, rig.site.path("away"))?;
    std::os::unix::fs::symlink("disk", &state)?;
    rig.gateway.restart().await;
    is_told(&rig, "state", "calls are not saved").await;
    emergency_crosses(&rig).await?;
    assert!(!dave_crosses(&rig).await);
    // Not 404: the operator must not take the key for gone.
    assert_eq!(admin.fetch("DELETE", DAVE_CSK, None).await.0, 500);

    fs::rename(rig.site.path("away"), rig.site.path("disk"))?;
    is_mended(&rig).await;
    until("the CSK is loaded", async || admin.fetch("GET", "/api/v1/csks", None).await.1.contains("20000003")).await;
    assert!(dave_crosses(&rig).await);
    let crowd = Crowd::gather(&rig, 1, 1).await;
    rig.gateway.restart().await;
    crowd.carries_on(2).await;
    Ok(())
}

#[tokio::test]
async fn a_folder_that_is_removed_in_service_is_written_anew() -> Result {
    let mut rig = durable().start().await;
    let (crowd, admin) = (Crowd::gather(&rig, 1, 1).await, Admin::of(&rig));
    admin.add_csk().await;
    fs::rename(rig.site.path("state"), rig.site.path("removed"))?;
    rig.gateway.wait_for_line(0, "saving every call again").await;
    admin.saved().await;
    // The keys are written by another task, which the list of them waits for.
    admin.fetch("GET", "/api/v1/csks", None).await;
    let second = durable().config(format!("state = '{}'", rig.site.path("state").display())).write();
    assert!(second.command(&["run"]).await.expect(1).stderr.contains("another process is using"));
    rig.gateway.restart().await;
    crowd.carries_on(2).await;
    assert!(dave_crosses(&rig).await);
    Ok(())
}

#[tokio::test]
async fn a_csk_that_did_not_open_can_be_withdrawn() {
    let mut rig = durable().start().await;
    Admin::of(&rig).add_csk().await;
    let right = rig.site.read("keys.toml");
    rig.site.keys(&format!("topology_secret = '{}'", "7".repeat(64)));
    rig.gateway.restart().await;
    Admin::of(&rig).withdraw_csk().await;
    rig.site.write("keys.toml", &right);
    rig.gateway.restart().await;
    assert!(!dave_crosses(&rig).await);
}

#[tokio::test]
async fn a_second_process_on_the_folder_is_refused_and_changes_nothing() -> Result {
    let mut rig = durable().start().await;
    let crowd = Crowd::gather(&rig, 1, 1).await;
    let second = durable().config(format!("state = '{}'", rig.site.path("state").display())).write();
    assert!(second.command(&["run", "--last-good"]).await.expect(1).stderr.contains("another process is using"));
    assert!(set_aside(&rig).is_empty());
    rig.gateway.signal(Signal::TERM);
    rig.gateway.exited().await;
    rig.gateway.restart().await;
    crowd.carries_on(2).await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs unshare, nsenter and user namespaces"]
async fn a_read_only_folder_gives_its_calls_and_keys() -> Result {
    let mut rig = durable().start().await;
    let (call, admin) = (Call::place(&rig.local, rig.invite_out(), &rig.fire).await?, Admin::of(&rig));
    admin.add_csk().await;
    admin.saved().await;
    restart_after_mounting(&mut rig, "mount --bind -o ro state state").await;
    is_told(&rig, "state", "Read-only").await;
    is_told(&rig, "audit", "Read-only").await;
    admin.holds(1, 0).await;
    call.hang_up().await?;
    assert!(dave_crosses(&rig).await);
    emergency_crosses(&rig).await?;
    assert_eq!(admin.fetch("DELETE", DAVE_CSK, None).await.0, 500);
    assert!(!dave_crosses(&rig).await);

    remount(&rig, "state", "bind,rw").await;
    is_mended(&rig).await;
    assert_eq!(admin.fetch("DELETE", DAVE_CSK, None).await.0 / 100, 2);
    admin.saved().await;
    assert!(set_aside(&rig).is_empty());
    Ok(())
}

#[tokio::test]
#[ignore = "needs unshare, nsenter and user namespaces"]
async fn a_full_disk_stops_no_start() -> Result {
    let mut rig = durable().start().await;
    restart_after_mounting(&mut rig, "mount -t tmpfs -o size=4k full state; echo >state/filler").await;
    is_told(&rig, "state", "No space left").await;
    emergency_crosses(&rig).await?;
    remount(&rig, "state", "size=64m").await;
    is_mended(&rig).await;
    Admin::of(&rig).saved().await;
    Admin::of(&rig).add_csk().await;
    Ok(())
}
