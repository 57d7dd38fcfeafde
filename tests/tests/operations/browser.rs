//! Headless Chromium, driven by its DevTools protocol over a pipe.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::group::Group;

/// Chromium reads descriptor 3 and writes 4. No name resolves, so it can reach nothing but the test's server.
const START: &str = "exec chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run \
    --no-proxy-server --disable-background-networking --disable-component-update \
    --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --user-data-dir=\"$0\" \
    --remote-debugging-pipe 3<&0 4>&1 >/dev/null 2>&1";

pub(crate) struct Browser {
    chromium: Group,
    messages: Receiver<Value>,
    session: Value,
    last_id: u64,
    /// Uncaught exceptions, and what the page's security policy blocked.
    pub(crate) faults: Vec<Value>,
    _profile: TempDir,
}

impl Browser {
    pub(crate) fn start() -> Self {
        let (_profile, mut command) = (tempfile::tempdir().unwrap(), Command::new("sh"));
        command.args(["-c", START]).arg(_profile.path()).env("TMPDIR", _profile.path());
        let mut chromium = Group::spawn(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let (output, (sender, messages)) = (BufReader::new(chromium.0.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || {
            output.split(0).map_while(|it| serde_json::from_slice(&it.ok()?).ok()).try_for_each(|it| sender.send(it))
        });
        let mut browser = Self { chromium, messages, session: "".into(), last_id: 0, faults: Vec::new(), _profile };
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }))["targetId"].take();
        let mut attached = browser.call("Target.attachToTarget", json!({ "targetId": target, "flatten": true }));
        browser.session = attached["sessionId"].take();
        for method in ["Runtime.enable", "Log.enable", "Page.enable"] {
            browser.call(method, json!({}));
        }
        let screen = json!({ "width": 1400, "height": 900, "deviceScaleFactor": 1, "mobile": false });
        browser.call("Emulation.setDeviceMetricsOverride", screen);
        browser
    }

    /// Opens a page, and waits until it has loaded.
    pub(crate) fn open(&mut self, url: &str) {
        self.send("Page.navigate", json!({ "url": url }));
        while self.receive()["method"] != "Page.loadEventFired" {}
    }

    /// The value of a script.
    pub(crate) fn run(&mut self, script: &str) -> Value {
        let arguments = json!({ "expression": script, "awaitPromise": true, "returnByValue": true });
        let mut outcome = self.call("Runtime.evaluate", arguments);
        assert!(outcome["exceptionDetails"].is_null(), "{script}: {outcome}");
        outcome["result"]["value"].take()
    }

    /// Waits until a visible element that fits `selector` shows `text`.
    pub(crate) fn sees(&mut self, selector: &str, text: &str) {
        let (selector, text) = (json!(selector), json!(text));
        self.run(&format!(
            "(async () => {{
                const shows = (element) => element.checkVisibility() && element.textContent.includes({text});
                for (let tries = 0; ![...document.querySelectorAll({selector})].some(shows); tries++) {{
                    if (tries > 600) throw new Error(document.body.innerText);
                    await new Promise((resume) => setTimeout(resume, 50));
                }}
            }})()"
        ));
    }

    pub(crate) fn click(&mut self, selector: &str) {
        self.run(&format!("document.querySelector({}).click()", json!(selector)));
    }

    /// Clicks, and waits for the file that this saves.
    pub(crate) fn download(&mut self, selector: &str, folder: &Path) -> PathBuf {
        self.call("Page.setDownloadBehavior", json!({ "behavior": "allow", "downloadPath": folder }));
        let click = format!("document.querySelector({}).click()", json!(selector));
        self.send("Runtime.evaluate", json!({ "expression": click }));
        while self.receive()["params"]["state"] != "completed" {}
        folder.read_dir().unwrap().next().expect("a file").unwrap().path()
    }

    pub(crate) fn write(&mut self, selector: &str, text: &str) {
        self.run(&format!("document.querySelector({}).focus()", json!(selector)));
        self.call("Input.insertText", json!({ "text": text }));
    }

    /// Saves the page, light and dark, if `MCPTT_SCREENSHOTS` names a folder.
    pub(crate) fn photograph(&mut self, name: &str) {
        let Ok(folder) = std::env::var("MCPTT_SCREENSHOTS") else { return };
        for scheme in ["light", "dark"] {
            let media = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
            self.call("Emulation.setEmulatedMedia", media);
            let picture = self.call("Page.captureScreenshot", json!({}));
            let picture = BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
            std::fs::write(format!("{folder}/{name}-{scheme}.png"), picture).unwrap();
        }
    }

    fn call(&mut self, method: &str, arguments: Value) -> Value {
        let id = self.send(method, arguments);
        let mut answer = std::iter::repeat_with(|| self.receive()).find(|message| message["id"] == id).unwrap();
        assert!(answer["error"].is_null(), "{method}: {answer}");
        answer["result"].take()
    }

    fn send(&mut self, method: &str, arguments: Value) -> u64 {
        self.last_id += 1;
        let request = json!({ "id": self.last_id, "sessionId": self.session, "method": method, "params": arguments });
        self.chromium.0.stdin.as_ref().unwrap().write_all(format!("{request}\0").as_bytes()).unwrap();
        self.last_id
    }

    fn receive(&mut self) -> Value {
        let message = self.messages.recv_timeout(Duration::from_secs(120)).expect("chromium runs and answers");
        if message["method"] == "Page.javascriptDialogOpening" {
            self.send("Page.handleJavaScriptDialog", json!({ "accept": true }));
        }
        if message["method"] == "Runtime.exceptionThrown" || message["params"]["entry"]["source"] == "security" {
            self.faults.push(message.clone());
        }
        message
    }
}
