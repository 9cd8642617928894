//! `hallpass policy diff`.

use serde_json::{Value, json};

use super::shell::{Shell, assert_has};

/// The diff of one edit while Ana holds a ticket, which must foretell what applying it does.
fn diff_of(old: &str, new: &str) -> Value {
    let shell = Shell::serving();
    let before = shell.json("hallpass ticket put T --action refund_order --object order:1 --assignee user:ana", 0);
    assert_eq!(shell.run("hallpass policy diff --exit-code", 0), "This policy is in force.\n");
    shell.edit("policy.yaml", old, new);
    assert_has(&shell.run("hallpass policy diff --exit-code", 1), "Sections that differ");
    let diff = shell.json("hallpass policy diff", 0);
    assert_eq!(shell.json("hallpass ticket show T", 0), before);
    shell.run("hallpass policy apply", 0);
    assert_eq!(
        shell.json("hallpass ticket show T", 0)["state"],
        diff["tickets"][0]["state"].as_str().unwrap_or("assigned")
    );
    diff
}

#[test]
fn a_changed_grant_shows_on_its_tickets() {
    let diff = diff_of("{type: order, operations: [read]", "{type: order, operations: [refund]");
    let gained = json!([{"operation": "refund", "type": "order", "below": "customer:acme"}]);
    assert_eq!(
        (&diff["tickets"][0]["gained"], &diff["tickets"][0]["lost"], &diff["roles"]),
        (&gained, &json!([]), &json!([]))
    );
}

#[test]
fn a_dropped_implication_is_a_loss_though_no_tuple_changes() {
    let lost = json!([{"operation": "read", "object": "order:1", "when": "resource.properties.amount <= 500"}]);
    assert_eq!(diff_of("    implies: {refund: [read]}\n", "")["tickets"][0]["lost"], lost);
}

#[test]
fn a_changed_rule_names_who_gains_and_loses_the_role() {
    let diff = diff_of("member/serves/^parent*", "account_owner/^parent*");
    let role = json!({"role": "agent", "gained": [], "lost": [], "rules_changed": true, "gained_by": ["user:ben"], "lost_by": ["user:ana"]});
    assert_eq!((&diff["roles"], &diff["tickets"][0]["state"]), (&json!([role]), &json!("open")));
}

#[test]
fn a_roles_new_grant_is_spelled_out() {
    let diff = diff_of("[{type: customer, operations: [read]}]", "[{type: order, operations: [refund], path: below}]");
    assert_eq!(diff["roles"][0]["gained"], json!(["read order at below", "refund order at below"]));
    assert_eq!((&diff["roles"][0]["lost"], &diff["tickets"]), (&json!(["read customer at self"]), &json!([])));
}

#[test]
fn a_lower_cap_shortens_tickets() {
    assert_eq!(diff_of("ttl: 4h", "ttl: 1h\n    max_ttl: 1h")["tickets"][0]["shortened"], true);
}

#[test]
fn dropping_the_subjects_type_takes_everything() {
    let diff = diff_of("  user: {}\n", "");
    assert_eq!(
        (&diff["roles"][0]["role"], &diff["roles"][0]["lost_by"]),
        (&json!("account_owner"), &json!(["user:ben"]))
    );
    assert_eq!(diff["tickets"][0]["lost"].as_array().unwrap().len(), 4);
}

#[test]
fn opening_an_action_to_everyone_is_named() {
    let diff = diff_of("    assignees: {roles: [agent]}\n", "");
    assert_eq!(
        (&diff["actions"], &diff["tickets"][0]["role_changed"]),
        (&json!({"refund_order": ["assignees"]}), &json!(true))
    );
}

#[test]
fn another_help_text_changes_no_access() {
    let diff = diff_of("Is in the team", "Works in the team");
    assert_eq!((&diff["roles"], &diff["tickets"]), (&json!([]), &json!([])));
}

#[test]
fn a_ticket_that_a_database_would_decide_on_is_listed() {
    let shell = Shell::serving();
    shell.run("hallpass ticket put T --action refund_order --object order:1 --assignee user:ana", 0);
    shell.edit("policy.yaml", "path: member/serves/^parent*", "sql: agents");
    let view = "databases: {crm: {url: {env: CRM_URL}}}
role_views: {agents: {database: crm, subject: user, object: order, query: 'SELECT user_id, object_id FROM agents'}}";
    shell.edit("policy.yaml", "\nroles:", &format!("\n{view}\nroles:"));
    assert_eq!(shell.json("hallpass policy diff", 0)["tickets"][0]["depends_on_database"], true);
}
