//! Headless Chromium, driven over WebDriver. It can resolve no host name.

use std::process::Command;

use base64::Engine;
use hallpass_tests::{Process, Reply, eventually, free_port};
use reqwest::blocking::Client;
use serde_json::{Value, json};
use tempfile::TempDir;

pub(crate) struct Browser {
    client: Client,
    session: String,
    server: String,
    _driver: Process,
    _folder: TempDir,
}

impl Browser {
    /// Opens the console and signs in.
    pub(crate) fn signed_in(server: &str, key: &str) -> Self {
        let browser = Self::start(server);
        browser.open("");
        browser.picture("sign-in");
        browser.submit("main form", &[("key", key)]);
        browser
    }

    pub(crate) fn start(server: &str) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let mut command = Command::new("chromedriver");
        command.arg(format!("--port={port}")).env("TMPDIR", folder.path());
        let mut driver = Process::spawn(&mut command, &folder.path().join("chromedriver.log"));
        driver.wait_for_port(port);
        let flags = [
            "--headless=new",
            // Containers and root cannot have the sandbox.
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--disable-gpu",
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE 127.0.0.2",
            "--window-size=1280,1000",
        ];
        let wishes = json!({"goog:chromeOptions": {"args": flags}, "goog:loggingPrefs": {"browser": "WARNING"}});
        let client = Client::builder().tls_certs_only([]).no_proxy().timeout(None).build().unwrap();
        let sessions = format!("http://127.0.0.1:{port}/session");
        let started = Reply::to(client.post(&sessions).json(&json!({"capabilities": {"alwaysMatch": wishes}}))).ok();
        let session = format!("{sessions}/{}", started["value"]["sessionId"].as_str().unwrap());
        Self { client, session, server: server.into(), _driver: driver, _folder: folder }
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        Reply::to(self.client.post(format!("{}/{path}", self.session)).json(&body)).ok()["value"].take()
    }

    #[track_caller]
    fn element(&self, using: &str, value: &str) -> String {
        let found = self.command("element", json!({"using": using, "value": value}));
        format!("element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    pub(crate) fn run(&self, script: &str, argument: &str) -> Value {
        self.command("execute/sync", json!({"script": script, "args": [argument]}))
    }

    pub(crate) fn open(&self, page: &str) {
        self.visit(&format!("{}/console/{page}", self.server));
    }

    pub(crate) fn visit(&self, url: &str) {
        self.command("url", json!({"url": url}));
    }

    /// The text of each element that fits, with its white space folded.
    pub(crate) fn texts(&self, selector: &str) -> Vec<String> {
        let script = r"return [...document.querySelectorAll(arguments[0])].map(it => it.textContent.replace(/\s+/g, ' ').trim())";
        serde_json::from_value(self.run(script, selector)).unwrap()
    }

    #[track_caller]
    fn leave_by(&self, element: &str) {
        self.leave(|| _ = self.command(&format!("{element}/click"), json!({})));
    }

    #[track_caller]
    fn leave(&self, act: impl FnOnce()) {
        self.run("window.isOld = true", "");
        act();
        eventually("the next page is there", || {
            self.run("return !window.isOld && document.readyState", "") == "complete"
        });
    }

    #[track_caller]
    pub(crate) fn click(&self, selector: &str) {
        self.leave_by(&self.element("css selector", selector));
    }

    #[track_caller]
    pub(crate) fn follow(&self, link: &str) {
        self.leave_by(&self.element("link text", link));
    }

    /// Presses keys on whatever has the focus.
    pub(crate) fn type_keys(&self, keys: &str) {
        let strokes = keys.chars().flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})));
        self.command(
            "actions",
            json!({"actions": [{"type": "key", "id": "keyboard", "actions": Vec::from_iter(strokes)}]}),
        );
    }

    /// Presses Tab until the link or button whose text starts so has the focus, and then Enter.
    #[track_caller]
    pub(crate) fn choose_by_keyboard(&self, text: &str) {
        let has_focus = "const it = document.activeElement; return it.matches('a, button') && it.textContent.startsWith(arguments[0])";
        let is_reached = (0..60).any(|_| {
            self.type_keys("\u{e004}");
            self.run(has_focus, text) == true
        });
        assert!(is_reached, "the keyboard does not reach {text}");
        self.leave(|| self.type_keys("\u{e007}"));
    }

    /// Forgets what Chromium has logged, such as the status of a page that is meant to be a refusal.
    pub(crate) fn clear_log(&self) {
        self.command("se/log", json!({"type": "browser"}));
    }

    /// Types into a form's fields and presses its first button.
    #[track_caller]
    pub(crate) fn submit(&self, form: &str, fields: &[(&str, &str)]) {
        for (name, text) in fields {
            self.run("document.querySelector(arguments[0]).value = ''", &format!("{form} [name={name}]"));
            let field = self.element("css selector", &format!("{form} [name={name}]"));
            self.command(&format!("{field}/value"), json!({"text": text}));
        }
        self.click(&format!("{form} button"));
    }

    /// Checks what must hold of every page, on a phone and on a desk. It saves screenshots if `HALLPASS_TEST_SCREENSHOTS` names a folder.
    #[track_caller]
    pub(crate) fn picture(&self, name: &str) {
        let phone = json!({"width": 375, "height": 740, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", phone);
        self.check_page(&format!("{name}-phone"));
        self.devtools("Emulation.clearDeviceMetricsOverride", json!({}));
        self.check_page(name);
    }

    #[track_caller]
    fn check_page(&self, name: &str) {
        let faults = self.run(include_str!("faults.js"), "");
        if let Ok(folder) = std::env::var("HALLPASS_TEST_SCREENSHOTS") {
            let height = self.run("return document.documentElement.offsetHeight", "");
            let clip =
                json!({"x": 0, "y": 0, "width": self.run("return innerWidth", ""), "height": height, "scale": 1});
            let shot = self.devtools("Page.captureScreenshot", json!({"clip": clip, "captureBeyondViewport": true}));
            let bytes = base64::prelude::BASE64_STANDARD.decode(shot["data"].as_str().unwrap()).unwrap();
            std::fs::write(format!("{folder}/{name}.png"), bytes).unwrap();
        }
        // Chromium logs whatever the content security policy blocks, and whatever fails to load.
        assert_eq!((faults, self.command("se/log", json!({"type": "browser"}))), (json!([]), json!([])), "{name}");
    }

    pub(crate) fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.command("goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = self.client.delete(&self.session).send();
    }
}
