//! What a limited key and a narrow token cost a check.

use hallpass_tests::ADMIN_KEY;
use serde_json::{Value, json};

use crate::Options;
use crate::report::Report;
use crate::site::Site;
use crate::workload::{Obstacle, checked, evaluation, pairs};
use crate::wrk::compare;

pub(crate) fn least_privilege(options: &Options, site: &Site, report: &mut Report) {
    let (broker, all) = (&site.broker, || pairs(site.size, Obstacle::OtherUnit));
    let with_key = |request: Value| {
        let key = broker.call("POST /v1/keys", request).ok()["key"].as_str().unwrap().to_owned();
        checked(broker.port, all().map(|pair| evaluation(&pair.question("display")).replace(ADMIN_KEY, &key)))
    };
    let with_tokens = |request: Value| {
        let issue = |user| broker.call(&format!("POST /v1/tickets/T{user}/token"), request.clone()).ok();
        let tokens = Vec::from_iter((0..site.size.users()).map(issue));
        let load = checked(
            broker.port,
            all().map(|pair| pair.at_gateway(tokens[pair.user]["access_token"].as_str().unwrap())),
        );
        // Each token's signature is verified once.
        load.run(3);
        load
    };
    crate::library::add_objects(broker, &["user:agent"]);
    let limited = json!({"name": "a", "scopes": ["decide"], "actions": ["restock"], "source": "a", "expires_at": "2200-01-01T00:00:00Z"});
    let (usual_key, usual_tokens) = (with_key(json!({"name": "a", "scopes": ["decide"]})), with_tokens(json!({})));
    for (name, load, usual) in [
        ("a limited key", with_key(limited), &usual_key),
        ("a token without roles", with_tokens(json!({"roles": false})), &usual_tokens),
        ("an agent's token", with_tokens(json!({"actor": "user:agent"})), &usual_tokens),
    ] {
        let (measured, share) = compare(options, |side| [usual, &load][side].run(options.seconds));
        report.row(&format!("Checks with {name}"), "as fast as without: 95%", measured, share >= 95.0);
    }
}
