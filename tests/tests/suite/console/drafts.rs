//! Pasted processes are drawn and checked, and never stored.

use hallpass_tests::{ADMIN_KEY, Broker};
use serde_json::{Map, json};

use super::visitor::{Visitor, between, html};

const BPMN: &str = r#"<definitions xmlns="http://www.omg.org/spec/BPMN/20100524/MODEL"><process id="refund">
  <startEvent id="start"/><userTask id="pay" name="Pay &lt;b&gt;"/><endEvent id="end"/>
  <sequenceFlow id="a" sourceRef="start" targetRef="pay"/><sequenceFlow id="b" sourceRef="pay" targetRef="end"/>
</process></definitions>"#;

#[test]
fn a_bpmn_file_is_drawn() {
    let brokers = [Broker::start(&[])];
    let visitor = Visitor::signed_in(&brokers, ADMIN_KEY);
    let reply = visitor.post("draft", &[("source", BPMN)]);
    assert!(html(&reply).contains(">Pay &#60;b&#62;</text>"), "{}", html(&reply));
    assert!(visitor.read("processes").contains("The policy has no processes."));
}

#[test]
fn a_long_process_is_cut_and_says_so() {
    let brokers = [Broker::start(&[])];
    let task =
        |number| (format!("t{number}"), json!({"next": (number < 99).then(|| format!("t{}", number + 1)).as_slice()}));
    let process =
        json!({"tasks": (0..100).map(task).collect::<Map<_, _>>(), "patterns": ["tasks_have_role_and_category"]});
    let draft = json!({"version": 1, "types": {"user": {}}, "processes": {"long": process}}).to_string();
    let reply = Visitor::signed_in(&brokers, ADMIN_KEY).post("draft", &[("source", &draft)]);
    let page = html(&reply);
    assert!(page.contains("Violations: 100.") && page.contains("This drawing is cut"), "{page}");
    let rows = between(page, r#"class="violations""#, "</table>")[0].matches("<code>tasks_have").count();
    assert_eq!((page.matches("<rect").count(), rows), (80, 50));
}
