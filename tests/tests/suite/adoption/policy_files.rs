//! `init`, `policy check`, `policy test` and the schema, all without a broker.

use hallpass_tests::example;
use serde_json::json;

use super::shell::{Shell, assert_has};

#[test]
fn the_starter_passes_its_tests_and_is_never_overwritten() {
    let shell = Shell::starter();
    assert_eq!(shell.run("hallpass policy check", 0), "policy.yaml is valid: types 4, roles 2, actions 1.\n");
    assert_has(&shell.run("hallpass policy test", 0), "3 passed, 0 failed.");
    shell.run("rm policy.yaml", 0);
    assert_has(&shell.run("hallpass init", 2), "policy.test.yaml is already there");
    assert_has(&shell.run("hallpass policy check", 2), "policy.yaml: No such file");
}

#[test]
fn the_examples_pass_their_own_tests() {
    for name in ["documents", "tenants"] {
        let printed = Shell::starter().run(&format!("hallpass policy test {}", example(name).display()), 0);
        assert_has(&printed, "6 passed, 0 failed.");
    }
    for name in ["support-access", "four-eyes", "leaver", "holiday-cover"] {
        let folder = example("recipes").join(name);
        assert_has(
            &Shell::starter().run(&format!("hallpass policy test {}", folder.display()), 0),
            " passed, 0 failed.",
        );
    }
}

#[test]
fn a_mistake_is_shown_with_its_place() {
    let shell = Shell::starter();
    shell.edit("policy.yaml", "object: order\n", "object: ordr\n");
    let line = shell.read("policy.yaml").lines().position(|line| line.contains("ordr")).unwrap() + 1;
    assert_has(&shell.run("hallpass policy check", 1), &format!("policy.yaml:{line}:13: "));
    let answer = shell.json("hallpass policy check", 1);
    assert_eq!((&answer["valid"], &answer["errors"][0]["suggestion"]), (&json!(false), &json!("order")));
}

#[test]
fn a_policy_that_allows_too_much_fails_its_tests() {
    let shell = Shell::starter();
    shell.edit("policy.yaml", "<= 500", "<= 50000");
    shell.edit("policy.test.yaml", "name: a large order cannot be refunded", "name: \"<b> & \\\"\\x01\"");
    let printed = shell.run("hallpass policy test --junit report.xml", 1);
    assert_has(&printed, "step 2: deny user:ana refund order:2, but ticket `T-2`");
    assert_has(&printed, "2 passed, 1 failed.");
    let summary = "import xml.etree.ElementTree as x; r = x.parse('report.xml'); \
                   print(r.getroot().get('tests'), r.find('.//testcase[failure]').get('name'))";
    assert_eq!(shell.run(&format!("python3 -c \"{summary}\""), 0), "3 <b> & \"\\u{1}\n");
}

#[test]
fn a_test_that_could_not_fail_does_not_pass() {
    let shell = Shell::starter();
    let run = |steps: &str, exit_code| {
        shell.write("own.test.yaml", format!("graph: graph.yaml\ntests: [{{name: own, steps: [{steps}]}}]"));
        shell.run("hallpass policy test own.test.yaml", exit_code)
    };
    assert_has(&run("{deny: user:anna read order:1}", 1), "user:anna");
    assert_has(&run("{deny: user:ana raed order:1}", 1), "raed");
    assert_has(&run("{complete: T-9, refused: not_assignee}", 1), "refused with `unknown_ticket`");
    assert_has(&run("{graph: {}, refused: cycle}", 1), "but it was accepted");
    assert_has(&run("{graph: {}}", 2), "asserts nothing");
    assert_has(&run("{dney: user:ana read order:1}", 2), "own.test.yaml:2:");
    assert_has(&run("{deny: user:ana read order:1, allow: user:ana read order:1}", 2), "a step does one thing");
    assert_has(&shell.run("mkdir empty && hallpass policy test empty", 2), "has no *.test.yaml");
}

#[test]
fn the_schema_accepts_every_example_and_no_unknown_key() {
    let (shell, check) = (Shell::starter(), "check-jsonschema --schemafile policy.schema.json policy.yaml");
    assert_eq!(shell.run("hallpass policy schema", 0), shell.read("policy.schema.json"));
    shell.run(&format!("{check} {}*/policy.yaml", example("").display()), 0);
    shell.edit("policy.yaml", "ttl: 4h", "tll: 4h");
    assert_has(&shell.run(check, 1), "'tll' was unexpected");
}

#[test]
fn completions_work_in_bash() {
    let script = r#"source <(hallpass completions bash); COMP_WORDS=(hallpass policy d); COMP_CWORD=2
                    _hallpass hallpass d policy; echo "${COMPREPLY[@]}""#;
    assert_eq!(Shell::starter().run(script, 0), "diff\n");
}
