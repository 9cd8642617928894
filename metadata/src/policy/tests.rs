use super::*;

const VALID: &str = "\
version: 1
types:
  user:
  unit: {}
  product:
    operations: [display, access, edit]
    implies: {edit: [access], access: [display]}
relations: [sells]
roles:
  owner:
    grants:
      - {type: product, operations: [edit], path: up(unit)/sells, when: subject.id != ''}
actions:
  review:
    object: product
    assignees: {roles: [owner]}
routes:
  - {method: GET, path: '/products/{id}', operation: display, object: 'product:{id}'}
";

fn only_problem(text: &str) -> PolicyProblem {
    let error = Policy::parse(text).unwrap_err();
    assert_eq!(error.problems().len(), 1, "{error}");
    error.problems()[0].clone()
}

#[test]
fn implication_is_transitive_and_one_way() {
    let policy = Policy::parse(VALID).unwrap();
    let (_, _, grant) = policy.role_grants("product").next().unwrap();
    assert!(grant.gives("product", "display") && !grant.gives("unit", "display"));
    assert!(!policy.implies("product", &"display".parse().unwrap(), &"edit".parse().unwrap()));
}

#[test]
fn an_unknown_name_has_its_line_column_and_nearest_name() {
    for (right, wrong, line, column, nearest) in [
        ("type: product", "type: prodcut", 12, 16, "product"),
        ("operations: [edit]", "operations: [edti]", 12, 38, "edit"),
        ("/sells,", "/sels,", 12, 51, "sells"),
        ("up(unit)", "up(units)", 12, 51, "unit"),
        ("when: subject", "when: subjcet", 12, 73, "subject"),
        ("    grants:", "    grnats:", 11, 5, "grants"),
        ("roles: [owner]", "roles: [onwer]", 16, 25, "owner"),
        ("{edit: [access]", "{eddit: [access]", 7, 15, "edit"),
        ("product:{id}", "product:{di}", 18, 71, "id"),
        ("routes:", "rutes:", 17, 1, "routes"),
    ] {
        let problem = only_problem(&VALID.replace(right, wrong));
        assert_eq!(
            (problem.line, problem.column, problem.suggestion.as_deref()),
            (line, column, Some(nearest)),
            "{wrong}"
        );
    }
}

#[test]
fn json_has_positions_too_and_reads_back() {
    let json = serde_json::to_string_pretty(Policy::parse(VALID).unwrap().as_json()).unwrap();
    assert!(Policy::parse(&json).is_ok());
    assert!(Policy::parse(&json.replace("  ", "\t")).is_ok());
    let broken = json.replace("\"object\": \"product\"", "\"object\": \"prodcut\"");
    let line = broken.lines().position(|line| line.contains("prodcut")).unwrap() + 1;
    assert_eq!(only_problem(&broken).line, line as u64);
}

#[test]
fn json_escapes_of_any_character_are_read() {
    let policy = Policy::parse(r#"{"version":1,"types":{"doc":{"operations":["\ud83d\ude00\/\u00e9"]}}}"#).unwrap();
    assert_eq!(policy.operations("doc")[0].as_str(), "😀/é");
    assert!(Policy::parse(&policy.as_json().to_string()).is_ok());
}

#[test]
fn slips_that_would_widen_access_are_refused() {
    for (right, wrong) in [
        ("assignees: {roles: [owner]}", "assignees:"),
        ("assignees: {roles: [owner]}", "assignees: {}"),
        ("when: subject.id != ''", "when: "),
        ("when: subject.id != ''", "when: 'false', when: 'true'"),
        ("  owner:\n", "  owner:\n    held_by: [{help: anyone}]\n"),
        ("roles:\n", "roles:\n  parent: {}\n"),
        ("version: 1", "version: 2"),
        ("object: product\n", "object: product\n    ttl: 15d\n"),
        ("routes:\n", "routes:\n  - {method: GET, path: '/products/{other}', allow: anyone}\n"),
        (
            "routes:\n",
            "routes:\n  - {method: GET, path: /new, allow: anyone, operation: edit, object: 'product:new'}\n",
        ),
        ("routes:\n", "routes:\n  - {method: GET, path: /new, operation: edit}\n"),
        ("routes:\n", "routes:\n  - {method: GET, path: /new, allow: anyone, headers: {Kind: a, kind: b}}\n"),
        ("routes:\n", "routes:\n  - {method: GET, path: /new, allow: anyone, headers: {X-Forwarded-For: a}}\n"),
        ("routes:\n", "logins: {staff: {issuer: 'https://login.example.com'}}\nroutes:\n"),
    ] {
        assert!(Policy::parse(&VALID.replace(right, wrong)).is_err(), "{wrong}");
    }
}

#[test]
fn alias_bombs_and_deep_nesting_are_refused() {
    let mut bomb = "version: 1\na0: &a0 [x, x, x, x, x, x, x, x, x, x]\n".to_owned();
    for level in 1..10 {
        bomb += &format!("a{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); 10].join(", "));
    }
    for text in [bomb, "[".repeat(100_000), format!("version: 1\n{}", "#".repeat(2 << 20))] {
        assert!(Policy::parse(&text).is_err());
    }
}

/// A check such as a later release might add.
const STRICTER: &[Check] = &[|validator| {
    for (name, _) in validator.policy.actions().filter(|(_, action)| action.grants.is_empty()) {
        validator.refuse(DocumentPath::root("actions").key(name), "an action needs a grant");
    }
}];

const VIOLATING_PROCESS: &str = "\
processes:
  payment:
    tasks: {prepare: {roles: [owner], next: [approve]}, approve: {roles: [owner]}}
    patterns: [no_role_twice]
";

fn paths(problems: &[PolicyProblem]) -> Vec<&str> {
    problems.iter().map(|problem| problem.path.as_str()).collect()
}

#[test]
fn a_sound_stored_policy_opens_unchanged_and_has_no_problems() {
    let written = source::read(VALID).unwrap();
    let stored = Policy::from_stored(written.clone()).unwrap();
    assert_eq!((stored.as_json(), stored.problems()), (&written, Vec::new()));
    assert_eq!(Policy::default().problems(), []);
}

#[test]
fn a_stricter_check_refuses_a_new_policy_and_only_reports_a_stored_one() {
    let written = source::read(VALID).unwrap();
    let error = Policy::load(written.clone(), VALID, STRICTER).unwrap_err();
    assert_eq!((paths(error.problems()), error.problems()[0].line), (vec!["actions.review"], 14));
    let stored = Policy::from_stored(written).unwrap();
    assert!(stored.action("review").is_some());
    assert_eq!(paths(&stored.problems_under(STRICTER)), ["actions.review"]);
}

#[test]
fn a_stored_policy_that_violates_a_pattern_opens_and_says_so() {
    let stored = Policy::from_stored(source::read(&format!("{VALID}{VIOLATING_PROCESS}")).unwrap()).unwrap();
    assert_eq!(paths(&stored.problems_under(STRICTER)), ["actions.review", "processes.payment.patterns[0]"]);
    assert_eq!(stored.problems(), stored.clone().without_violations().unwrap_err().problems());
}

#[test]
fn a_stored_policy_that_cannot_be_used_is_refused_before_any_stricter_check() {
    for (right, wrong, path) in
        [("type: product", "type: prodcut", "roles.owner.grants[0].type"), ("version: 1", "version: 2", "version")]
    {
        let written = source::read(&VALID.replace(right, wrong)).unwrap();
        let error = Policy::from_stored(written.clone()).unwrap_err();
        assert_eq!(paths(error.problems()), [path]);
        assert_eq!(Policy::load(written, "", STRICTER).unwrap_err(), error);
    }
}

#[test]
fn an_operation_is_checked_after_its_type() {
    let policy = Policy::parse(VALID).unwrap();
    let nearest = |kind, operation| policy.check_operation(kind, operation).unwrap_err().nearest().map(str::to_owned);
    assert_eq!(policy.check_operation("product", "edit"), Ok(()));
    assert_eq!(nearest("product", "edti").as_deref(), Some("edit"));
    assert_eq!(nearest("prodcut", "edti").as_deref(), Some("product"));
}

#[test]
fn requests_the_console_and_notices_are_checked() {
    let request = |rules: &str| VALID.replace("    assignees: {roles: [owner]}", &format!("    request: {rules}"));
    let channel = |channel: &str| format!("{VALID}notices: {{channels: {{c: {channel}}}}}");
    let email = |more: &str| channel(&format!("{{email: {{host: mail.example, from: a@example.com, {more}}}}}"));
    for (text, cause) in [
        (request("{}"), "everyone would get this"),
        (request("{by: {roles: [ownr]}}"), "did you mean `owner`"),
        (request("{approvers: {}}"), "`approvers` needs either"),
        (request("{approvers: {roles: [owner]}, count: 0}"), "1 to 10"),
        (request("{by: {roles: [owner]}, count: 2}"), "needs `approvers`"),
        (request("{by: {roles: [owner]}, emergency: {ttl: 1h}}"), "who review it"),
        (request("{approvers: {roles: [owner]}, emergency: {ttl: 15d}}"), "longer than `max_ttl`"),
        (request("{approvers: {roles: [owner]}}\n    only_in_process: true"), "cannot be asked for"),
        (format!("{VALID}console: {{roles: {{owner: [tickets]}}}}"), "needs an `object`"),
        (format!("{VALID}console: {{object: 'unit:1', roles: {{owner: [admin]}}}}"), "`admin`"),
        (format!("{VALID}notices: {{site: 'https://nowhere.example'}}"), "among a login's `sites`"),
        (channel("{}"), "one of `email`"),
        (channel("{actions: [reveiw], slack: {url: {env: URL}}}"), "did you mean `review`"),
        (channel("{webhook: {url: 'https://me:pw@app.example/', secret: {env: S}}}"), "without a user"),
        (email("username: me"), "go together"),
        (email("username: me, password: {env: P}, security: none"), "needs `starttls`"),
        (email("to: [nobody]"), "e-mail addresses"),
    ] {
        let problem = Policy::parse(&text).unwrap_err().to_string();
        assert!(problem.contains(cause), "{cause}: {problem}");
    }
}
