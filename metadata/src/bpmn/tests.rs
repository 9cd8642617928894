use super::*;

/// `flows` is like `a>b b>c`.
fn file(elements: &str, flows: &str) -> String {
    let flows = flows.split_whitespace().filter_map(|flow| flow.split_once('>'));
    let flows: String = flows
        .map(|(from, to)| format!(r#"<b:sequenceFlow id="{from}_{to}" sourceRef="{from}" targetRef="{to}"/>"#))
        .collect();
    format!(
        r#"<b:definitions xmlns:b="http://www.omg.org/spec/BPMN/20100524/MODEL" xmlns:e="urn:engine">
           <b:process id="p">{elements}{flows}</b:process></b:definitions>"#
    )
}

fn written(elements: &str, flows: &str) -> Value {
    BpmnImport::read(&file(elements, flows), None).unwrap().policy.as_json()["processes"]["p"].clone()
}

const NEEDS_APPROVAL: &str =
    "{patterns: [{min_tasks: {category: approve, count: 1}}], processes: {p: {tasks: {ok: {category: approve}}}}}";

fn runs_without_approval(elements: &str, flows: &str) -> Vec<Value> {
    let import = BpmnImport::read(&file(elements, flows), Some(NEEDS_APPROVAL)).unwrap();
    import.policy.violations().iter().map(|violation| json!(violation.run)).collect()
}

#[test]
fn gateways_become_outcomes_and_lists() {
    let elements = r#"<b:startEvent id="s"/><b:task id="a"/><b:exclusiveGateway id="x"/><b:parallelGateway id="y"/>
        <b:task id="b"/><b:task id="c"/><b:parallelGateway id="j"/><b:task id="d"/><b:endEvent id="e"/>"#;
    let process = written(elements, "s>a a>x x>y x>e y>b y>c b>j c>j j>d d>e");
    assert_eq!(process["tasks"]["a"]["next"], json!({"x_y": ["b", "c"], "x_e": []}));
    assert_eq!(
        (&process["tasks"]["c"]["next"], &process["start"], process.get("gateways")),
        (&json!(["d"]), &json!(["a"]), None)
    );
}

#[test]
fn roles_come_from_the_innermost_lane_or_from_candidate_groups() {
    let elements = r#"<b:laneSet><b:lane name="Finance"><b:flowNodeRef>a</b:flowNodeRef><b:flowNodeRef>sub</b:flowNodeRef>
          <b:childLaneSet><b:lane name="Senior Clerk"><b:flowNodeRef> a </b:flowNodeRef></b:lane></b:childLaneSet></b:lane></b:laneSet>
        <b:userTask id="a"/><b:subProcess id="sub"><b:task id="b"/></b:subProcess>
        <b:userTask id="c" e:candidateGroups="audit, legal"/><b:userTask id="d" e:candidateGroups="${team}"/>
        <b:userTask id="e"><b:extensionElements><e:assignmentDefinition candidateGroups='=["ops"]'/></b:extensionElements></b:userTask>"#;
    let import = BpmnImport::read(&file(elements, "a>sub sub>c c>d d>e"), None).unwrap();
    let roles: Vec<_> = import.processes[0].tasks.iter().map(|task| task.roles.join("+")).collect();
    assert_eq!(roles, ["Senior Clerk", "Finance", "audit+legal", "", "ops"]);
    assert_eq!(import.approximations.iter().map(|note| note.element.as_str()).collect::<Vec<_>>(), ["d"]);
    assert_eq!(
        import.policy.as_json()["processes"]["p"]["tasks"]["a"],
        json!({"roles": ["senior_clerk"], "next": ["b"]})
    );
}

#[test]
fn a_way_around_an_approval_is_found() {
    let tasks = r#"<b:task id="a"/><b:task id="ok"/><b:task id="pay"/>"#;
    let timer = |more: &str| format!(r#"{tasks}<b:boundaryEvent id="t" attachedToRef="ok" {more}/>"#);
    assert_eq!(runs_without_approval(tasks, "a>ok ok>pay"), [(); 0].map(|()| json!(null)));
    assert_eq!(runs_without_approval(&timer(""), "a>ok ok>pay t>pay"), [json!(["a", "pay"])]);
    assert!(runs_without_approval(&timer(r#"cancelActivity="false""#), "a>ok ok>pay t>pay").is_empty());
    assert_eq!(
        runs_without_approval(&format!(r#"{tasks}<b:inclusiveGateway id="g"/>"#), "a>g g>ok g>pay"),
        [json!(["a", "pay"])]
    );
}

#[test]
fn links_side_branches_and_endless_loops_lose_no_task() {
    let elements = r#"<b:startEvent id="s"/><b:task id="a"/><b:task id="b"/><b:task id="c"/>
        <b:intermediateThrowEvent id="out"><b:linkEventDefinition name="L"/></b:intermediateThrowEvent>
        <b:intermediateCatchEvent id="in"><b:linkEventDefinition name="L"/></b:intermediateCatchEvent>
        <b:subProcess id="alarm" triggeredByEvent="true"><b:task id="d"/></b:subProcess>"#;
    let import = BpmnImport::read(&file(elements, "s>a a>out in>b b>c c>b c>nowhere"), None).unwrap();
    assert_eq!(import.processes[0].tasks.len(), 4);
    assert_eq!(import.policy.as_json()["processes"]["p"]["tasks"]["a"]["next"], json!(["b"]));
    assert_eq!(
        import.approximations.iter().map(|note| note.element.as_str()).collect::<Vec<_>>(),
        ["c", "alarm", "c_nowhere"]
    );
}

#[test]
fn a_side_file_that_misses_its_mark_is_refused() {
    let xml = file(r#"<b:task id="a" name="Check&#10;order" e:candidateGroups="clerk"/>"#, "");
    assert!(BpmnImport::read(&xml, Some("processes: {p: {tasks: {check order: {category: inspect}}}}")).is_ok());
    for (controls, hint) in [
        ("processes: {p: {tasks: {check ordr: {category: inspect}}}}", "Check order"),
        ("processes: {q: {patterns: [no_role_twice]}}", "`p`"),
        ("roles: {clrek: {authority: 1}}", "`clerk`"),
        ("pattern: [no_role_twice]", "patterns"),
        ("patterns: [no_role_twise]", "no_role_twice"),
    ] {
        let error = BpmnImport::read(&xml, Some(controls)).unwrap_err().to_string();
        assert!(error.contains(hint), "{error}");
    }
}

#[test]
fn entities_depth_and_other_xml_are_refused() {
    let entity =
        format!(r#"<!DOCTYPE d [<!ENTITY x SYSTEM "secret.txt">]>{}"#, file(r#"<b:task id="a" name="&x;"/>"#, ""));
    for xml in [entity, "<a>".repeat(100_000), "<definitions/>".into(), file("<b:task/>", ""), String::new()] {
        assert!(BpmnImport::read(&xml, None).is_err());
    }
}
