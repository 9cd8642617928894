//! The configuration in docker/, run as plain processes. Only addresses and folders are changed.

use std::collections::BTreeMap;
use std::process::Command;

use hallpass_tests::{ADMIN_KEY, Process, binary, example, free_port};
use serde_json::Value;

use super::shell::{Shell, assert_has};

const BROKERS: [&str; 2] = ["broker-1", "broker-2"];

fn file(name: &str) -> String {
    std::fs::read_to_string(example("../docker").join(name)).unwrap()
}

/// The Dockerfile's instructions of one kind.
fn instructions(kind: &str) -> Vec<String> {
    file("Dockerfile").lines().filter_map(|line| Some(line.strip_prefix(kind)?.trim().to_owned())).collect()
}

/// The arguments of an instruction that ends in a JSON list.
fn words(kind: &str) -> Vec<String> {
    let instruction = instructions(kind).remove(0);
    serde_json::from_str(&instruction[instruction.find('[').unwrap()..]).unwrap()
}

struct Stack {
    shell: Shell,
    services: Value,
    ports: BTreeMap<&'static str, u16>,
}

impl Stack {
    fn new() -> Self {
        let text = file("compose.yaml").replace("${HALLPASS_ADMIN_KEY:?set it in docker/.env}", ADMIN_KEY);
        let text = text.replace("${REDIS_PASSWORD:?set it in docker/.env}", "a-password");
        let text = text.replace("${HALLPASS_PUBLIC_URL:-http://127.0.0.1:7400}", "http://127.0.0.1:7400");
        let services = serde_saphyr::from_str::<Value>(&text).unwrap()["services"].take();
        let ports = ["redis", "nginx"].into_iter().chain(BROKERS).map(|name| (name, free_port())).collect();
        Self { shell: Shell::starter(), services, ports }
    }

    fn address(&self, service: &str) -> String {
        format!("127.0.0.1:{}", self.ports[service])
    }

    /// What a service's setting means outside its container.
    fn local(&self, service: &str, text: &str) -> String {
        let volume = self.services[service]["volumes"][0].as_str().unwrap().strip_suffix(":/data");
        let folder = self.shell.folder.path().join(volume.unwrap_or("tmp"));
        std::fs::create_dir_all(&folder).unwrap();
        let text = text.replace(if volume.is_some() { "/data" } else { "/tmp" }, folder.to_str().unwrap());
        let text = BROKERS.iter().fold(text, |text, name| text.replace(&format!("{name}:7400"), &self.address(name)));
        let text = text.replace("redis:6379", &self.address("redis")).replace("0.0.0.0:7400", &self.address(service));
        text.replace("listen 8080", &format!("listen {}", self.address(service)))
    }

    fn spawn(&self, service: &str, command: &mut Command) -> Process {
        let mut process = Process::spawn(command, &self.shell.folder.path().join(format!("{service}.log")));
        process.wait_for_port(self.ports[service]);
        process
    }

    fn redis(&self) -> Process {
        let words = self.services["redis"]["command"].as_array().unwrap().iter();
        let words: Vec<_> = words.map(|word| self.local("redis", word.as_str().unwrap())).collect();
        let port = self.ports["redis"].to_string();
        self.spawn("redis", Command::new(&words[0]).args(&words[1..]).args(["--bind", "127.0.0.1", "--port", &port]))
    }

    fn broker(&self, name: &str) -> Process {
        let (mut command, from_image) = (Command::new(binary()), instructions("ENV "));
        let own = self.services[name]["environment"].as_object().unwrap().iter();
        let settings = from_image.iter().map(|line| line.split_once('=').unwrap());
        let settings = settings.chain(own.map(|(key, value)| (key.as_str(), value.as_str().unwrap())));
        command.env_clear().envs(settings.map(|(key, value)| (key, self.local(name, value))));
        let mut process = self.spawn(name, command.args(words("CMD ")));
        let mut health_check = Command::new(binary());
        health_check.args(&words("HEALTHCHECK ")[1..]).env("HALLPASS_SERVER", format!("http://{}", self.address(name)));
        process.wait_until(|| health_check.status().unwrap().success());
        process
    }

    fn up(&self) -> [Process; 4] {
        self.shell.write("nginx.conf", self.local("nginx", &file("nginx.conf")));
        let mut nginx = Command::new("nginx");
        nginx.args(["-p", ".", "-e", "stderr", "-c", "nginx.conf", "-g", "daemon off; master_process off;"]);
        [
            self.redis(),
            self.broker(BROKERS[0]),
            self.broker(BROKERS[1]),
            self.spawn("nginx", nginx.current_dir(&self.shell.folder)),
        ]
    }

    #[track_caller]
    fn run(&self, script: &str, exit_code: i32) -> String {
        let settings = format!("export HALLPASS_SERVER=http://{} HALLPASS_API_KEY={ADMIN_KEY}", self.address("nginx"));
        self.shell.run(&format!("{settings}; {script}"), exit_code)
    }
}

#[test]
fn the_stack_survives_the_loss_of_a_broker_and_a_restart_of_everything() {
    let (stack, ask) = (Stack::new(), "hallpass check user:ana refund order:1");
    let mut processes = stack.up();
    stack.run("hallpass policy apply; hallpass import graph.yaml", 0);
    stack.run("hallpass ticket put a/b --action refund_order --object order:1 --assignee user:ana", 0);
    assert_eq!(stack.run(&[ask; 4].join(";"), 0), "allow\n".repeat(4));
    for broker in &processes[1..3] {
        assert_has(&broker.log(), r#""message":"answered""#);
        assert!(!broker.log().contains("WARN"), "{}", broker.log());
    }
    processes[1].kill();
    assert_eq!(stack.run(&[ask; 2].join(";"), 0), "allow\n".repeat(2));

    drop(processes);
    let _processes = stack.up();
    assert_eq!(stack.run(ask, 0), "allow\n");
    stack.run("hallpass ticket complete a/b", 0);
    assert_eq!([(); 2].map(|()| stack.run(ask, 1)), ["deny\n"; 2]);
}
