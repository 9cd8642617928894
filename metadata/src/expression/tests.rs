use serde_json::json;

use super::*;

fn test(source: &str, context: &Value) -> Result<bool, EvaluationError> {
    source.parse::<Expression>().unwrap().test(|name| match name {
        "now" => Some(Input::Time("2030-01-01T00:00:00Z".parse().unwrap())),
        _ => Some(Input::Json(Cow::Borrowed(context))),
    })
}

#[test]
fn json_numbers_compare_whatever_their_spelling() {
    let context = json!({"whole": 500, "part": 1999.5, "huge": u64::MAX});
    for source in ["context.whole < 2000", "context.part < 2000", "context.whole == 500.0", "context.huge > 1"] {
        assert_eq!(test(source, &context), Ok(true), "{source}");
    }
    assert_eq!(test("context.whole + 1 == 501 && now > timestamp('2029-01-01T00:00:00Z')", &context), Ok(true));
}

#[test]
fn what_is_missing_or_mistyped_is_never_true() {
    let context = json!({"text": "5", "huge": 1e308});
    assert!(test("context.huge * 10.0 > 5.0", &context).is_err());
    for source in ["context.gone != 1", "!(context.gone == 1)", "context.text < 9", "context.text", "1 / 0 == 1"] {
        assert!(test(source, &context).is_err(), "{source}");
    }
}

#[test]
fn loop_variables_and_type_names_are_not_inputs() {
    let expression: Expression = "context.a.exists(x, type(x) == string) && subjet.id == ''".parse().unwrap();
    assert_eq!(expression.check_variables(&["context", "subject"]).unwrap_err().nearest(), Some("subject"));
    assert!(expression.check_variables(&["context", "subjet"]).is_ok());
}

#[test]
fn deep_long_and_explosive_expressions_are_refused() {
    let ten = "[0,1,2,3,4,5,6,7,8,9]";
    for source in [
        format!("{}1{}", "(".repeat(2_000), ")".repeat(2_000)),
        format!("1{}", "+1".repeat(2_000)),
        format!("a{}", ".a".repeat(2_000)),
        "1".repeat(5_000),
        format!("{}true{}", format!("{ten}.all(x, ").repeat(9), ")".repeat(9)),
        format!("['aaaaaaaaaaaaaaaa']{}", ".map(x, x+x+x+x+x+x+x+x)".repeat(12)),
        "Thing{field: 1}".to_owned(),
    ] {
        assert!(source.parse::<Expression>().is_err(), "{source}");
    }
}

#[test]
fn the_longest_expression_is_parsed_once() {
    let source = format!("'{}'", "c".repeat(MAX_BYTES - 2));
    let [first, second] = [(); 2].map(|()| source.parse::<Expression>().unwrap());
    assert!(Arc::ptr_eq(&first.0, &second.0));
}

#[test]
fn patterns_are_bounded_in_size() {
    let context = json!({"text": "ab-12", "pattern": "^[a-z]+-", "huge": r"(\pL{50}){40}"});
    assert_eq!(
        test("context.text.matches('^[a-z]+-[0-9]+$') && matches(context.text, context.pattern)", &context),
        Ok(true)
    );
    assert!(test("context.text.matches(context.huge)", &context).is_err());
    assert!(r"context.text.matches(r'(\pL{50}){40}')".parse::<Expression>().is_err());
}

#[test]
fn cost_is_judged_on_the_real_input() {
    let source = "context.list.all(a, context.list.all(b, context.list.all(c, a + b + c >= 0)))";
    assert_eq!(test(source, &json!({"list": [1, 2, 3]})), Ok(true));
    let long = json!({"list": (0..5_000).collect::<Vec<_>>()});
    assert!(test(source, &long).unwrap_err().to_string().contains("cost"));
    assert_eq!(test("context.list.exists(a, a == 4999)", &long), Ok(true));
    assert_eq!(test("context.list.filter(a, a > 9).map(a, a * 2).size() == 4990", &long), Ok(true));
}

fn assert_all_hold(context: &Value, sources: &[&str]) {
    for source in sources {
        assert_eq!(source.parse::<Expression>().unwrap().check_can_work(), Ok(()), "{source}");
        assert_eq!(test(source, context), Ok(true), "{source}");
    }
}

#[test]
fn the_spelling_of_a_number_changes_nothing() {
    for spelling in ["100", "100.0", "1e2"] {
        let context =
            serde_json::from_str(&format!(r#"{{"n": {spelling}, "all": 400.0, "list": [2.5, {spelling}, 1]}}"#));
        let sources = [
            "context.n * 1.2 == 120 && 0.5 + context.n == 100.5 && context.n - 1 == 99 && context.n % 7 == 2",
            "context.n / 8.0 == 12.5 && context.n / 8 == 12 && context.n / context.all == 0.25",
            "context.n * 1.5 / 4 == 37.5 && context.n + 1u == 101 && -context.n * 2 == -200 && type(context.n) == int",
            "context.list.sort() == [1, 2.5, 100] && context.list.sortBy(x, -x)[0] == 100",
            "context.list.map(x, x * 2) == [5, 200, 2] && 'abc'.charAt(context.n - 99) == 'b'",
        ];
        assert_all_hold(&context.unwrap(), &sources);
    }
    let context = json!({"part": 100.5, "zero": 0.0, "large": i64::MAX});
    assert_all_hold(&context, &["context.part * 2 == 201 && context.part % 2 == 0.5 && 7 / 2 == 3 && 7u / 2u == 3u"]);
    for source in ["context.part / context.zero > 1", "context.part / 0 > 1", "context.large + 1 > 0"] {
        assert!(test(source, &context).is_err(), "{source}");
    }
}

#[test]
fn times_are_in_utc_and_are_read_whole() {
    let context = json!({"late": "2026-03-01T01:30:00+05:00", "day": "2026-03-01", "never": "9999-12-31"});
    let sources = [
        "timestamp(context.late).getHours() == 20 && timestamp(context.late).getDate() == 28",
        "timestamp(context.late).getHours('Europe/Berlin') == 21 && timestamp(context.late).getHours('+05:00') == 1",
        "timestamp(context.day) == timestamp('2026-03-01T00:00:00Z') && now < timestamp(context.never)",
        "now < timestamp('9999-12-31T23:59:59Z') && timestamp(0) == timestamp('1970-01-01')",
        "duration('14d') == duration('336h') && duration('1h30m') == duration('1.5h') && duration('0') == duration('0s')",
        "duration('-1s500ms') == duration('-1500000us') && now - duration('1d') < now",
    ];
    assert_all_hold(&context, &sources);
    for text in ["1h 30m", "1hour", "1h30", "1w", "h", "", "1.2.3s", "1h-30m", "200000d", &"9".repeat(60)] {
        assert!(test("duration(context.text) > duration('0s')", &json!({"text": text})).is_err(), "{text}");
    }
    for text in ["2026-03-01T08:00:00", "2026-03-01 and later", "2026-02-30", "1 March"] {
        assert!(test("timestamp(context.text) < now", &json!({"text": text})).is_err(), "{text}");
    }
}

#[test]
fn strings_lists_sets_and_addresses_have_their_usual_functions() {
    let context = json!({"mail": " Ana@Example.com ", "groups": ["a", "b", "a"], "ip": "10.1.2.3"});
    let sources = [
        "context.mail.trim().lowerAscii().split('@')[1] == 'example.com' && context.mail.indexOf('@') == 4",
        "context.groups.distinct().join('+').upperAscii().replace('+', '') == 'AB' && '%d'.format([3]) == '3'",
        "sets.contains(context.groups, ['b']) && !sets.contains(context.groups, ['b', 'c']) && sets.contains([1], [])",
        "sets.equivalent(context.groups, ['b', 'a']) && sets.intersects([1, 2], [2.0]) && !sets.intersects([1], [])",
        "[[1], [2]].flatten().reverse() == [2, 1] && lists.range(3).slice(1, 3) == [1, 2]",
        "cidr('10.0.0.0/8').containsIP(context.ip) && !cidr('10.0.0.0/16').containsIP(ip(context.ip))",
        "!cidr('::/0').containsIP(context.ip) && cidr('2001:db8::/32').containsCIDR('2001:db8:1::/48')",
        "string(cidr('10.1.2.3/8').masked()) == '10.0.0.0/8' && cidr('10.1.2.3/8').ip() == ip(context.ip)",
        "ip(context.ip).isGlobalUnicast() && ip('::1').isLoopback() && ip('fe80::1').family() == 6",
        "ip.isCanonical('2001:db8::1') && !ip.isCanonical('2001:DB8::1') && ['::1'].all(ip, isIP(ip))",
        "['::ffff:10.0.0.1', '010.0.0.1', 'fe80::1%eth0', '10.0.0', ' 10.0.0.1'].all(text, !isIP(text))",
        "['10.0.0.0', '10.0.0.0/33', '10.0.0.0/08', '10.0.0.0/+8', '::ffff:10.0.0.0/104'].all(text, !isCIDR(text))",
    ];
    assert_all_hold(&context, &sources);
    assert!(test("!cidr('10.0.0.0/8').containsIP(context.ip)", &json!({"ip": "::ffff:10.0.0.1"})).is_err());
}

#[test]
fn the_interpreter_has_every_listed_signature() {
    let sample = |kind| match kind {
        "bool" => "true",
        "int" | "any" => "0",
        "uint" => "0u",
        "double" => "0.5",
        "string" => "''",
        "bytes" => "b''",
        "list" => "[]",
        "map" => "{}",
        "timestamp" => "now",
        "duration" => "duration('1s')",
        "optional" => "optional.of(1)",
        "ip" => "ip('::1')",
        "cidr" => "cidr('::/0')",
        other => panic!("{other}"),
    };
    let macros = ["has", "all", "exists", "exists_one", "filter", "map", "sortBy"];
    for name in signatures::names().into_iter().filter(|name| !macros.contains(name)) {
        for (signature, choice) in signatures::of(name).iter().flat_map(|it| (0..10).map(move |choice| (it, choice))) {
            let pick = |kinds: &'static str| sample(kinds.split('|').cycle().nth(choice).unwrap());
            let receiver = signature.receiver.map(|kinds| format!("{}.", pick(kinds))).unwrap_or_default();
            let arguments = Vec::from_iter(signature.parameters.iter().map(|kinds| pick(kinds))).join(", ");
            let source = format!("[{receiver}{name}({arguments})].size() == 1");
            let message = test(&source, &json!({})).err().map(|error| error.to_string()).unwrap_or_default();
            assert!(!message.contains("overload") && !message.contains("Undeclared"), "{source}: {message}");
        }
    }
}

#[test]
fn what_can_never_work_parses_and_is_named_with_its_place() {
    for (source, expected) in [
        ("subject.id.startWith('a')", "unknown function `startWith`; did you mean `startsWith`? (at character 12)"),
        ("'é' == 'é' && sets.contain([], [])", "did you mean `sets.contains`? (at character 15)"),
        ("frobnicate(1)", "unknown function `frobnicate` (at character 1)"),
        ("context.list.all(x, x.endWith('a'))", "did you mean `endsWith`?"),
        ("subject.id.startsWith()", "`startsWith` takes 1 argument, not 0"),
        ("context.text.substring(1, 2, 3) == ''", "takes 1 or 2 arguments, not 3"),
        ("context.list.exists(true)", "`exists` takes 2 arguments, not 1"),
        ("startsWith(subject.id, 'a')", "is written `value.startsWith(...)`"),
        ("subject.id.startsWith(5)", "`startsWith` does not take an int"),
        ("context.ip.isLoopback()", "`isLoopback` is for an ip, not for a value from JSON"),
        ("now < timestamp('tomorrow')", "`tomorrow` is not a time such as"),
        ("now - timestamp(context.at) < duration('1h 30m')", "`1h 30m` is not a duration"),
        ("now.getHours('Europe/Berln') > 8", "unknown time zone Europe/Berln"),
        ("cidr('10.0.0.0/33').containsIP(context.ip)", "is not a range"),
        ("cidr(context.range).containsIP('10.0.0')", "is not an IP address"),
        ("int('x') == context.n", "at character 1"),
        ("now < resource.properties.until", "cannot compare a timestamp and a value from JSON; read text with"),
        ("ticket.assigned_at + duration('1h') > now", "cannot calculate with a string and a duration"),
        ("resource.id == 7", "cannot compare a string and an int"),
        ("subject.propertis.level > 1", "unknown field `propertis`; did you mean `properties`?"),
        ("resource.id in [1, 2]", "cannot compare a string and an int"),
        ("ip(context.ip) in ['10.0.0.1']", "cannot compare an ip and a string"),
        ("context.n / 0 > 1", "division by zero"),
        ("subject['idd'] == 'a'", "did you mean `id`?"),
        ("subject.level > 1", "attributes are under `properties`"),
        ("'a' in subject.id", "`in` needs a list or a map"),
        ("subject.id", "it gives a string, and not true or false"),
        ("context.list.sortBy(1, 2) == []", "at character"),
        ("lists.range(5000).size() > 1", "takes 0 to 1000"),
    ] {
        let message = source.parse::<Expression>().unwrap().check_can_work().expect_err(source).to_string();
        assert!(message.contains(expected), "{message}");
    }
    let sources =
        ["context.?a.b.orValue(1) == 1", "[{'id': 1}].all(subject, subject.id == 1)", "context.n + 1 != null"];
    assert_all_hold(&json!({"n": 1}), &sources);
}

#[test]
fn a_missing_value_is_named_whole() {
    let context = json!({"a": {"ip": 1}, "b": {}});
    for (source, name) in [
        ("context.a.ip == context.b.ip", "context.b.ip"),
        ("context['c'].ip == 1", "context.c"),
        ("[context.b].all(x, x.ip == 1)", "ip"),
    ] {
        assert_eq!(test(source, &context).unwrap_err().to_string(), format!("`{name}` is missing"));
    }
}

#[test]
fn the_extensions_cannot_get_around_the_cost_limit() {
    let context = json!({"text": "a".repeat(30_000), "list": (0..5_000).collect::<Vec<_>>(), "n": 1e300});
    let doubling = format!("'a'{} == ''", ".replace('', string(context.n))".repeat(8));
    for source in [
        "context.text.replace('a', context.text) == ''",
        "context.list.map(x, 'a').join(context.text) == ''",
        "sets.contains(context.list, context.list)",
        "context.list.distinct() == []",
        "context.text.indexOf(context.text + 'b') == 0",
        "context.text.split('').all(a, context.list.all(b, true))",
        "lists.range(context.n).all(a, lists.range(context.n).all(b, true))",
        &doubling,
    ] {
        assert!(test(source, &context).unwrap_err().to_string().contains("cost"), "{source}");
    }
    assert_all_hold(
        &context,
        &["sets.intersects(context.list, [7, 8]) && context.text.replace('a', 'b').size() == 30000"],
    );
}
