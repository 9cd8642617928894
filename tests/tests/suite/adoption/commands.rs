//! Commands that talk to a broker.

use hallpass_tests::{Broker, free_port};
use serde_json::json;

use super::shell::{Shell, assert_has};

const ASSIGN: &str = "hallpass ticket put 'T/1 ü' --action refund_order --object order:1 --assignee auto";

#[test]
fn a_ticket_is_assigned_explained_and_completed() {
    let shell = Shell::serving();
    assert_eq!(shell.run("hallpass check user:ana refund order:1", 1), "deny\n");
    assert_eq!(shell.json(ASSIGN, 0)["assignee"], "user:ana");
    assert_eq!(shell.run("hallpass check user:ana refund order:1", 0), "allow\n");
    assert_eq!(
        shell.json(r#"hallpass check user:ana refund order:1 --properties '{"amount": 501}'"#, 1),
        json!({"decision": false})
    );
    assert_has(&shell.run("hallpass explain user:ana read order:2", 0), "order:2 --parent--> customer:acme");
    assert_eq!(shell.run("hallpass who read customer:acme", 0), "SUBJECT\nuser:ana\nuser:ben\n");
    assert_has(&shell.run("hallpass permissions user:ben", 0), "read customer:acme  role account_owner");
    assert_eq!(shell.json("hallpass ticket map 'T/1 ü'", 0)["items"].as_array().unwrap().len(), 3);
    let token = shell.run("hallpass ticket token 'T/1 ü'", 0);
    assert_eq!(shell.broker.as_ref().unwrap().gateway(token.trim(), "POST /orders/1/refund").status, 200);

    assert_has(&shell.run("hallpass ticket delegate 'T/1 ü' --by user:ana --to user:ben", 2), "(not_eligible)");
    for (change, state) in [
        ("renew --ttl 1h", "assigned"),
        ("cancel", "cancelled"),
        ("reopen", "open"),
        ("claim --by user:ana", "assigned"),
        ("complete", "completed"),
    ] {
        assert_eq!(shell.json(&format!("hallpass ticket {change} 'T/1 ü'"), 0)["state"], state);
    }
    assert_has(&shell.run("hallpass ticket list --state completed", 0), "T/1 ü  completed  refund_order");
    assert_eq!(shell.json("hallpass explain user:ana refund order:1", 1)["closest"][0]["kind"], "ticket_ended");
}

#[test]
fn a_key_works_within_its_scopes_until_it_is_revoked() {
    let shell = Shell::serving();
    let made = shell.json("hallpass keys create gateway --scopes decide", 0);
    let with_key = |command: &str, exit_code| {
        shell.run(&format!("HALLPASS_API_KEY={} hallpass {command}", made["key"]), exit_code)
    };
    with_key("check user:ben read customer:acme", 0);
    assert_has(&with_key("policy apply", 2), "(insufficient_scope)");
    assert!(!shell.run("hallpass keys list", 0).contains(made["key"].as_str().unwrap()));
    shell.run(&format!("hallpass keys revoke -- {}", made["id"]), 0);
    assert_has(&with_key("check user:ben read customer:acme", 2), "(unauthorized)");
}

#[test]
fn the_graph_is_changed_and_shown_by_hand() {
    let shell = Shell::serving();
    let write = |text: &str, exit_code| shell.run(&format!("echo '{text}' | hallpass graph write -"), exit_code);
    let patch = r#"patch: [{id: "user:ben", attributes: {active: false, desk: "007"}}]"#;
    assert_eq!([write(patch, 0), write(patch, 0)], ["Changed: objects 1.\n", "Changed: nothing.\n"]);
    assert_eq!(shell.json("hallpass graph show user:ben", 0)["attributes"]["desk"], "007");
    assert_has(&shell.run("hallpass graph show user:ben", 0), "user:ben  account_owner  customer:acme");
    shell.run("hallpass check user:ben read customer:acme", 1);
    assert_has(&write("pacth: []", 2), "-:1:");
}

#[test]
fn a_nightly_import_survives_a_quiet_night_and_warns_of_leavers() {
    let shell = Shell::serving();
    shell.run("echo 'forbid: [{name: never, when: \"false\"}]' >>policy.yaml; hallpass policy apply", 0);
    shell.write("staff.csv", "type,id,Status\nuser,cy,Terminated\n");
    let import = |flags: &str| shell.run(&format!("hallpass import staff.csv --source hr --sync {flags} 2>&1"), 0);
    for _ in 0..2 {
        assert_has(&import(""), "--rename 'status=active'");
    }
    shell.run(r#"echo 'remove: {objects: ["user:cy"]}' | hallpass graph write -"#, 0);
    assert_has(&import("--rename Status=active"), "comes back with its attributes");
}

#[test]
fn no_answer_is_neither_an_allow_nor_a_denial() {
    let (shell, nowhere) = (Shell::serving(), format!("--server http://127.0.0.1:{}", free_port()));
    shell.run("hallpass ready", 0);
    assert_has(&shell.run(&format!("hallpass ready {nowhere}"), 1), "not ready");
    assert_has(&shell.run(&format!("hallpass check user:ana read order:1 {nowhere}"), 2), "no answer from");
}

#[test]
fn a_secret_in_a_url_is_never_printed() {
    let (shell, closed) = (Shell::serving(), free_port());
    let open = shell.broker.as_ref().unwrap().port;
    let printed = |script: &str, exit_code| {
        let printed = shell.run(&format!("exec 2>&1; {script}"), exit_code);
        assert!(!printed.contains("s3cret"), "{script}\n{printed}");
        printed
    };
    for rest in
        ["ana:s3cret@HOST", ":s3cret@HOST/", "s3cret@HOST", "ana:x@s3cret@HOST", "HOST/?key=s3cret", "HOST/?k=a@s3cret"]
    {
        let url = format!("'http://{}'", rest.replace("HOST", &format!("127.0.0.1:{closed}")));
        assert_has(&printed(&format!("HALLPASS_SERVER={url} hallpass ready"), 1), "no answer from http://");
        assert_has(&printed(&format!("hallpass keys list --server={url}"), 2), "no answer from http://");
        assert_has(&printed(&format!("HALLPASS_SERVER={url} hallpass check --help"), 0), "HALLPASS_SERVER");
        assert_has(
            &printed(&format!("HALLPASS_PUBLIC_URL={url} hallpass serve --listen 127.0.0.1:0"), 2),
            "--public-url",
        );
        assert_has(&printed(&format!("hallpass doctor {url}"), 2), "unexpected argument");
        let variables =
            ["REDIS", "PUBLIC_URL", "IDP_JWKS", "IDP_ISSUER", "DATA_DIR"].map(|name| format!("HALLPASS_{name}={url}"));
        assert_has(&printed(&format!("{} hallpass serve --help", variables.join(" ")), 0), "HALLPASS_IDP_JWKS");
    }
    let malformed = printed(&format!("hallpass ready --server 'http://ana:x/ s3cret@127.0.0.1:{closed}'"), 1);
    assert_has(&malformed, &format!("http://***@127.0.0.1:{closed}"));
    printed(&format!("hallpass keys list --server 'http://127.0.0.1:{open}/docs?key=s3cret'"), 2);
    printed("HALLPASS_SERVER=ana:s3cret@127.0.0.1 hallpass ticket show --help", 0);
    let login = "--listen 127.0.0.1:0 --idp-issuer i --idp-audience a --idp-jwks";
    assert_has(&printed(&format!("hallpass serve {login} htps://ana:s3cret@127.0.0.1/keys"), 2), "key set");

    let key_set = format!("http://ana:s3cret@127.0.0.1:{closed}/keys?key=s3cret");
    let log = Broker::start(&["--idp-issuer", "i", "--idp-audience", "a", "--idp-jwks", &key_set]).process.log();
    assert!(log.contains("cannot read the identity provider's keys") && !log.contains("s3cret"), "{log}");
}

#[test]
fn a_typo_or_an_empty_choice_is_explained() {
    let shell = Shell::serving();
    assert_has(&shell.run("hallpass who refnd order:1", 2), "did you mean `refund`");
    assert_has(&shell.run("hallpass who read customer:acme --type usr", 2), "did you mean `user`");
    assert_has(&shell.run("hallpass permissions user:anna", 2), "`user:anna` is not stored");
    assert_eq!(shell.json("hallpass who refund order:3", 0)["items"], json!([]));
    let printed = shell.run("hallpass ticket put T --action refund_order --object order:3 --assignee auto", 0);
    assert_has(&printed, shell.json("hallpass ticket show T", 0)["reason"].as_str().unwrap());
}

#[test]
fn a_script_can_wait_for_the_broker_that_it_starts() {
    let (shell, address) = (Shell::starter(), format!("127.0.0.1:{}", free_port()));
    let serve = format!("(sleep 1; exec hallpass serve --listen {address}) & trap \"kill $!\" EXIT");
    shell.run(
        &format!("{serve}; hallpass ready --wait 60s --server http://{address}; test -s hallpass-data/admin.key"),
        0,
    );
}
