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

/// The roles of the task `a` in the policy, and whether anything was noted.
fn roles_of_a(elements: &str, controls: Option<&str>) -> (String, bool) {
    let resources = r#"<b:resource id="r" name="Manager, Finance"/><b:resource id="nameless"/><b:process"#;
    let import = BpmnImport::read(&file(elements, "").replacen("<b:process", resources, 1), controls).unwrap();
    let roles = &import.policy.as_json()["processes"]["p"]["tasks"]["a"]["roles"];
    let roles: Vec<_> = roles.as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    (roles.join("+"), import.approximations.iter().any(|note| note.element == "a"))
}

#[test]
fn an_attribute_that_cannot_be_read_never_widens() {
    for (attributes, roles, is_noted) in [
        ("", "", false),
        (r#"e:candidateGroups=" " e:assignee="""#, "", false),
        (r#"e:candidateGroups='="ops"'"#, "ops", false),
        (r#"e:candidateGroups="managers,${extra}""#, "managers", true),
        (r#"e:candidateGroups="${a}, managers, #{b}, audit""#, "managers+audit", true),
        (r#"e:candidateGroups="managers" e:candidateUsers="ann""#, "managers", true),
        (r#"e:candidateGroups="${pick(a, staff, b)}""#, UNRESOLVED, true),
        (r#"e:candidateGroups="${x ? '}, staff, {' : y}""#, UNRESOLVED, true),
        (r#"e:candidateGroups="${open, staff""#, UNRESOLVED, true),
        (r#"e:candidateGroups="staff_${region}""#, UNRESOLVED, true),
        (r#"e:candidateGroups="{{staff}}""#, UNRESOLVED, true),
        (r#"e:candidateGroups="=if x then a, staff""#, UNRESOLVED, true),
        (r#"e:candidateGroups="=[]""#, UNRESOLVED, true),
        (r#"e:candidateGroups=",""#, UNRESOLVED, true),
        (r#"e:assignee="ann""#, UNRESOLVED, true),
        (r#"e:assignee="${approver}""#, UNRESOLVED, true),
        (r#"e:candidateUsers="ann,${others}""#, UNRESOLVED, true),
    ] {
        let extension = format!("<b:extensionElements><e:assignmentDefinition {attributes}/></b:extensionElements>");
        for task in
            [format!(r#"<b:userTask id="a" {attributes}/>"#), format!(r#"<b:userTask id="a">{extension}</b:userTask>"#)]
        {
            assert_eq!(roles_of_a(&task, None), (roles.into(), is_noted), "{task}");
        }
    }
}

#[test]
fn a_resource_role_that_cannot_be_read_never_widens() {
    let owner = |inner: &str| format!("<b:potentialOwner>{inner}</b:potentialOwner>");
    let formal = |text: &str| format!("<b:formalExpression>{text}</b:formalExpression>");
    let assigned =
        |text: &str| format!("<b:resourceAssignmentExpression>{}</b:resourceAssignmentExpression>", formal(text));
    let binding = format!("<b:resourceParameterBinding>{}</b:resourceParameterBinding>", formal("north"));
    for (inner, roles) in [
        (owner(&assigned("user(ann), group(audit), legal")), "audit+legal"),
        (owner(&assigned("staff<!-- only -->_north")), "staff_north"),
        (owner("<b:resourceRef>r</b:resourceRef>"), "manager_finance"),
        (owner(&assigned("user(ann)")), UNRESOLVED),
        (owner(&assigned("group(${team})")), UNRESOLVED),
        (owner(&assigned("lookUp(a, staff, b)")), UNRESOLVED),
        (owner("<b:resourceRef>elsewhere</b:resourceRef>"), UNRESOLVED),
        (owner("<b:resourceRef>nameless</b:resourceRef>"), UNRESOLVED),
        (owner(&format!("<b:resourceRef>r</b:resourceRef>{binding}")), UNRESOLVED),
        (owner(""), UNRESOLVED),
        (format!("<b:humanPerformer>{}</b:humanPerformer>", assigned("admin")), UNRESOLVED),
        (r#"<b:extensionElements><e:taskListener event="create"/></b:extensionElements>"#.into(), UNRESOLVED),
        (r#"<b:ioSpecification><b:dataInput name="GroupId"/></b:ioSpecification>"#.into(), UNRESOLVED),
    ] {
        let task = format!(r#"<b:userTask id="a" e:candidateGroups="">{inner}</b:userTask>"#);
        assert_eq!(roles_of_a(&task, None).0, roles, "{inner}");
    }
    let enclosed = format!(r#"<b:subProcess id="s">{}<b:task id="a"/></b:subProcess>"#, owner(&assigned("audit")));
    for elements in [&enclosed, r#"<b:callActivity id="a" calledElement="other"/>"#] {
        assert_eq!(roles_of_a(elements, None).0, UNRESOLVED, "{elements}");
    }
}

#[test]
fn a_lane_that_cannot_be_read_never_widens() {
    let lane = |attributes: &str| format!("<b:lane {attributes}><b:flowNodeRef>a</b:flowNodeRef></b:lane>");
    let in_staff = |inner: String| {
        format!(
            r#"<b:lane name="Staff"><b:flowNodeRef>a</b:flowNodeRef><b:childLaneSet>{inner}</b:childLaneSet></b:lane>"#
        )
    };
    let other = r#"<b:lane name="Other"/>"#;
    for (lanes, roles) in [
        (lane(""), ""),
        (in_staff(lane("")), "staff"),
        (lane(r#"partitionElementRef="r""#), "manager_finance"),
        (lane("") + other, UNRESOLVED),
        (in_staff(lane("") + other), UNRESOLVED),
        (in_staff(lane(r#"partitionElementRef="elsewhere""#)), UNRESOLVED),
        (lane(r#"name="${staff}""#), UNRESOLVED),
        (lane(r#"name="Clerk""#) + &lane(r#"name="North""#), UNRESOLVED),
        (other.into(), UNRESOLVED),
    ] {
        assert_eq!(roles_of_a(&format!(r#"<b:laneSet>{lanes}</b:laneSet><b:task id="a"/>"#), None).0, roles, "{lanes}");
    }
    let both =
        format!(r#"<b:laneSet>{}</b:laneSet><b:task id="a" e:candidateGroups="${{few}}"/>"#, lane(r#"name="Staff""#));
    assert_eq!(roles_of_a(&both, None), ("staff".into(), true));
    assert_eq!(roles_of_a(&both, Some("roles_from: candidate_groups")).0, UNRESOLVED);
}

#[test]
fn two_groups_never_become_one_role() {
    let read =
        |groups: &str| BpmnImport::read(&file(&format!(r#"<b:task id="a" e:candidateGroups="{groups}"/>"#), ""), None);
    assert_eq!(read("Team Lead, team_lead").unwrap().policy.roles().count(), 1);
    assert!(read("C++, C#").unwrap_err().to_string().contains("`C++` and `C#` would both be the role `c`"));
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
        ("processes: {q: {patterns: [no_role_twice]}}", "unknown process `q`"),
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
