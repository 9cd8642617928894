//! What `forbid` costs a check.

use hallpass_tests::StoreKind;
use serde_json::json;

use crate::Options;
use crate::dataset::POLICY;
use crate::report::Report;
use crate::site::Site;
use crate::workload::{Obstacle, checked, evaluation, pairs};
use crate::wrk::compare;

const ROLES: &str = "
  embargoed: {}
  recused: {held_by: [{path: recused/^parent*}]}
  rival: {held_by: [{path: occupies/(rival|rival/^parent+)}]}
  suspended: {held_by: [{role: embargoed, path: ^parent*}]}
  auditor: {}
actions:";

/// Each covers every request, and none applies, so an allow has to go through all of them.
const FORBID: &str = "
forbid:
  - {name: embargo, type: product, roles: [embargoed]}
  - {name: recusal, roles: [recused], except: [auditor]}
  - {name: rivals, type: product, operations: [display], roles: [rival]}
  - {name: suspension, roles: [suspended]}
  - {name: secret, roles: [embargoed, recused], when: resource.properties.level > 2}
  - {name: level, type: product, when: resource.properties.level > subject.properties.clearance + 5}
  - {name: leaving, when: 'has(subject.properties.leaving)'}
  - {name: office, when: \"!cidr('10.0.0.0/8').containsIP(context.ip)\", except: [auditor]}
  - {name: freeze, when: \"now > timestamp('2200-01-01T00:00:00Z')\"}
  - {name: robots, when: \"subject.id.startsWith('bot-')\"}
";

/// The same rules, of which only one with a role, one with a path and one with a condition cover the requests.
fn mostly_elsewhere() -> String {
    let covers =
        |rule: &str| ["embargo,", "recusal,", "office,"].iter().any(|name| rule.contains(&format!("name: {name}")));
    let moved = |rule: &str| rule.replace("operations: [display], ", "").replace("- {", "- {operations: [count], ");
    Vec::from_iter(FORBID.lines().map(|rule| if covers(rule) { rule.to_owned() } else { moved(rule) })).join("\n")
}

pub(crate) fn ten_prohibitions(options: &Options, plain: &Site, report: &mut Report) {
    let restricted = Site::load(StoreKind::Redis, plain.size);
    for (covering, rules) in [("three", mostly_elsewhere().as_str()), ("all", FORBID)] {
        restricted.broker.put_policy(&(POLICY.replace("\nactions:", ROLES) + rules)).ok();
        let loads = [plain, &restricted].map(|site| {
            let questions = pairs(site.size, Obstacle::OtherUnit).map(|pair| {
                let mut question = pair.question("display");
                question["context"] = json!({"ip": "10.1.2.3"});
                evaluation(&question)
            });
            checked(site.broker.port, questions)
        });
        let (measured, share) = compare(options, |side| loads[side].run(options.seconds));
        report.row(
            &format!("Checks under ten prohibitions, {covering} covering each request"),
            "75% of plain checks",
            measured,
            share >= 75.0,
        );
    }
}
