//! The query language's grammar.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use serde_json::Value;
use winnow::ascii::{Caseless, digit1, multispace0};
use winnow::combinator::{alt, cut_err, delimited, eof, fail, not, opt, peek, preceded, repeat, separated, terminated};
use winnow::error::{ContextError, ErrMode, StrContext, StrContextValue};
use winnow::prelude::*;
use winnow::stream::{LocatingSlice, Stateful, Stream};
use winnow::token::{one_of, take_till, take_while};

use super::{Comparison, People, QueryName, Term};

const MAX_BYTES: usize = 4_096;
/// Bounds the recursion of the parser and of everything that walks its result. The message in [`nested`] repeats it.
const MAX_DEPTH: usize = 16;
/// Filters and differences are parsed in a loop, but each makes the tree one level deeper.
const MAX_CHAIN: usize = 16;

/// The state is the depth of nesting.
type Input<'a> = Stateful<LocatingSlice<&'a str>, usize>;

/// An error is a byte offset and a message.
pub(super) fn query(text: &str) -> Result<People, (usize, String)> {
    if text.len() > MAX_BYTES {
        return Err((0, format!("a query may have {MAX_BYTES} bytes")));
    }
    let mut whole = delimited(multispace0, any, expect(eof, "`AND`, `OR`, `NOT`, `.` or the end"));
    whole.parse(Input { input: LocatingSlice::new(text), state: 0 }).map_err(|error| {
        // The innermost expectation comes first, and is the most specific.
        let expected = error.inner().context().next().map_or_else(
            || "something else".into(),
            |context| match context {
                StrContext::Expected(what) => what.to_string(),
                other => other.to_string(),
            },
        );
        (error.offset(), format!("expected {expected}"))
    })
}

type ParseFailure = ErrMode<ContextError>;

fn expect<'a, T>(
    parser: impl Parser<Input<'a>, T, ParseFailure>,
    what: &'static str,
) -> impl Parser<Input<'a>, T, ParseFailure> {
    cut_err(parser).context(StrContext::Expected(StrContextValue::Description(what)))
}

fn token<'a, T>(parser: impl Parser<Input<'a>, T, ParseFailure>) -> impl Parser<Input<'a>, T, ParseFailure> {
    terminated(parser, multispace0)
}

fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn keyword<'a>(word: &'static str) -> impl Parser<Input<'a>, (), ParseFailure> {
    // A keyword must end its word, or `NOTARY` and `OR-Team` would start with one.
    token((Caseless(word), not(one_of(|c| is_word_char(c) || c == '-')))).void()
}

fn nested<'a, T>(input: &mut Input<'a>, mut parser: impl Parser<Input<'a>, T, ParseFailure>) -> ModalResult<T> {
    if input.state >= MAX_DEPTH {
        return expect(fail, "at most 16 levels of nesting").parse_next(input);
    }
    input.state += 1;
    let parsed = parser.parse_next(input);
    input.state -= 1;
    parsed
}

fn single_or_joined(mut all: Vec<People>, join: fn(Vec<People>) -> People) -> People {
    if all.len() == 1 { all.remove(0) } else { join(all) }
}

// The grammar, loosest binding first:
//
//   any     = all {"OR" all}
//   all     = negated {["AND"] negated}     "AND" may be left out only before "NOT"
//   negated = "NOT" negated | primary {"." comparison}
//   primary = "(" any ")" | person | name "(" name ["/*"] ")" | name "(" any ")"
fn any(input: &mut Input<'_>) -> ModalResult<People> {
    separated(1.., all, keyword("OR")).map(|parts| single_or_joined(parts, People::Any)).parse_next(input)
}

/// `A NOT B` is short for `A AND NOT B`.
fn all(input: &mut Input<'_>) -> ModalResult<People> {
    let mut parts = vec![negated(input)?];
    while opt(alt((keyword("AND"), peek(keyword("NOT"))))).parse_next(input)?.is_some() {
        parts.push(negated(input)?);
    }
    Ok(single_or_joined(parts, People::All))
}

fn negated(input: &mut Input<'_>) -> ModalResult<People> {
    if opt(keyword("NOT")).parse_next(input)?.is_some() {
        return Ok(People::Not(Box::new(nested(input, negated)?)));
    }
    let mut people = expect(primary, "people, such as `Manager(Sales)`").parse_next(input)?;
    // In a filter, `Clerk.grade` may name only the position that the filter is attached to.
    let owner = match &people {
        People::Holders { position: Some(name), .. } | People::Related(name, _) => Some(name.folded.clone()),
        _ => None,
    };
    let filter = preceded(token('.'), |input: &mut Input<'_>| comparison(input, owner.as_deref()));
    for test in repeat::<_, _, Vec<_>, _, _>(..=MAX_CHAIN, filter).parse_next(input)? {
        people = People::Filtered(Box::new(people), test);
    }
    Ok(people)
}

fn primary(input: &mut Input<'_>) -> ModalResult<People> {
    if opt(token('(')).parse_next(input)?.is_some() {
        return terminated(|input: &mut Input<'_>| nested(input, any), expect(token(')'), "`)`")).parse_next(input);
    }
    if let Some(person) = opt(person).parse_next(input)? {
        return Ok(person);
    }
    let position = terminated(name_or_star, expect(token('('), "`(` and a unit")).parse_next(input)?;
    // `A(B)` is a position in a unit if `B` is a bare name, and otherwise a relation from people. `initiator` is a bare
    // name too, so people are tried first. Both trials run on copies of the input.
    let in_unit = terminated((name_or_star, opt(token("/*"))), token(')'));
    if let (None, Some((unit, subunits))) =
        (opt(peek((person, ')'))).parse_next(&mut input.clone())?, opt(in_unit).parse_next(&mut input.clone())?)
    {
        (name_or_star, opt(token("/*")), token(')')).parse_next(input)?;
        return Ok(People::Holders { position, unit, with_subunits: subunits.is_some() });
    }
    // Without another `(` ahead this can only be a unit that lacks its `)`.
    let is_people = opt(peek(alt((person.void(), (opt(name_or_star), '(').void())))).parse_next(input)?.is_some();
    let Some(relation) = position.filter(|_| is_people) else {
        return preceded((expect(name_or_star, "a unit, `*` or people"), opt(token("/*"))), expect(fail, "`)`"))
            .parse_next(input);
    };
    let inner = terminated(|input: &mut Input<'_>| nested(input, any), expect(token(')'), "`)`")).parse_next(input)?;
    Ok(People::Related(relation, Box::new(inner)))
}

fn person(input: &mut Input<'_>) -> ModalResult<People> {
    let id = alt((quoted, take_till(1.., |c: char| c.is_whitespace() || "()".contains(c)).map(str::to_owned)));
    let one = (take_while(1.., crate::ids::is_name_char), ':', id)
        .verify_map(|(kind, _, id)| crate::ObjectRef::new(kind, &id).ok());
    // A unit's name may begin with the word, so it means the initiator only where nothing more of a name follows.
    let ends = peek(alt((eof.void(), one_of([')', '.']).void(), keyword("AND"), keyword("OR"), keyword("NOT"))));
    alt((terminated(keyword("initiator"), ends).value(People::Initiator), token(one).map(People::One)))
        .parse_next(input)
}

/// A doubled quote stands for itself.
fn quoted(input: &mut Input<'_>) -> ModalResult<String> {
    let quote = peek(one_of(['"', '\''])).parse_next(input)?;
    let parts: Vec<&str> =
        repeat(1.., delimited(quote, take_till(0.., quote), expect(quote, "a closing quote"))).parse_next(input)?;
    Ok(parts.join(quote.encode_utf8(&mut [0; 4])))
}

fn name_or_star(input: &mut Input<'_>) -> ModalResult<Option<QueryName>> {
    let plain =
        (one_of(is_word_char), take_while(0.., |c: char| is_word_char(c) || c.is_whitespace() || "-&',".contains(c)))
            .take();
    let name = alt((quoted, plain.map(|text: &str| text.trim_end().to_owned())));
    let name = name.with_span().map(|(text, span)| Some(QueryName { folded: QueryName::fold(&text), text, span }));
    token(alt(('*'.value(None), name))).parse_next(input)
}

/// An attribute alone must be `TRUE`.
fn comparison(input: &mut Input<'_>, owner: Option<&str>) -> ModalResult<Comparison> {
    // An operator stands before any that is its prefix, since the first match wins.
    const OPERATORS: [(&str, &[Ordering]); 8] = [
        ("==", &[Equal]),
        ("!=", &[Less, Greater]),
        ("<>", &[Less, Greater]),
        ("<=", &[Less, Equal]),
        (">=", &[Greater, Equal]),
        ("=", &[Equal]),
        ("<", &[Less]),
        (">", &[Greater]),
    ];
    let left = difference(input, owner)?;
    for (operator, passing) in OPERATORS {
        if opt(token(operator)).parse_next(input)?.is_some() {
            let start = input.checkpoint();
            let (right, written) = (|input: &mut Input<'_>| difference(input, owner)).with_taken().parse_next(input)?;
            // `site == Oslo` would read a missing attribute, and under `NOT` that lets everybody in.
            let is_equality = passing.contains(&Less) == passing.contains(&Greater);
            if is_equality
                && matches!((&left, &right), (Term::Attribute(_), Term::Attribute(_)))
                && !written.contains('.')
            {
                input.reset(&start);
                return expect(fail, "quotes around text, or `Position.attribute`").parse_next(input);
            }
            return Ok(Comparison { left, passing, right });
        }
    }
    match left {
        _ if matches!(left, Term::Attribute(_)) || left.context_keys().is_some() => {
            Ok(Comparison { left, passing: &[Equal], right: Term::Constant(true.into()) })
        }
        _ => expect(fail, "a comparison such as `> 10`").parse_next(input),
    }
}

fn difference(input: &mut Input<'_>, owner: Option<&str>) -> ModalResult<Term> {
    let first = term(input, owner)?;
    let rest: Vec<_> =
        repeat(..=MAX_CHAIN, preceded(token('-'), |input: &mut Input<'_>| term(input, owner))).parse_next(input)?;
    Ok(rest.into_iter().fold(first, |left, right| Term::Difference(Box::new(left), Box::new(right))))
}

fn term(input: &mut Input<'_>, owner: Option<&str>) -> ModalResult<Term> {
    if opt(token('(')).parse_next(input)?.is_some() {
        let inner = nested(input, |input: &mut Input<'_>| difference(input, owner))?;
        return expect(token(')'), "`)`").value(inner).parse_next(input);
    }
    // These would otherwise pass for the difference 2020 - 6 - 1 and for the fraction 10.000.
    for (mark, digits, what) in
        [('-', 2, "quotes around a date, or spaces around `-`"), (',', 3, "a number without a thousands separator")]
    {
        let misleading = (opt('-'), digit1, mark, digit1.verify(|after: &str| after.len() == digits));
        expect(not(misleading), what).parse_next(input)?;
    }
    let number = (opt('-'), digit1, opt((one_of(['.', ',']), digit1))).take();
    let number = number.verify_map(|text: &str| serde_json::Number::from_f64(text.replace(',', ".").parse().ok()?));
    let truth = alt((keyword("TRUE").value(true), keyword("FALSE").value(false)));
    let word = || take_while(1.., is_word_char).map(str::to_owned);
    let qualifier =
        terminated(name_or_star.verify(|name| name.as_ref().is_some_and(|name| owner == Some(&name.folded))), '.');
    let qualified = preceded(qualifier, alt((quoted, word())));
    // As in a condition, every further `.key` belongs to it. A filter after it needs a space before its `.`.
    let in_context = preceded(Caseless("context"), repeat(1..=MAX_CHAIN, preceded('.', alt((quoted, word())))));
    let terms = alt((
        (Caseless("Now"), multispace0, '(', multispace0, ')').value(Term::Now),
        qualified.map(Term::Attribute),
        in_context.map(|keys: Vec<String>| Term::Constant(keys.into())),
        alt((number.map(Value::Number), truth.map(Value::Bool), quoted.map(Value::String))).map(Term::Constant),
        terminated(word(), not('.')).map(Term::Attribute),
    ));
    expect(
        token(terms),
        "a number, quoted text, `TRUE`, `FALSE`, `Now()`, `attribute`, `Position.attribute` or `context.key`",
    )
    .parse_next(input)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn and_binds_tighter_than_or() {
        let People::Any(parts) = query("a(x) or b(y) AND c(z) NOT d(*)").unwrap() else { panic!("not an OR") };
        assert!(
            matches!(&parts[..], [People::Holders { .. }, People::All(all)] if matches!(all[..], [_, _, People::Not(_)]))
        );
    }

    #[test]
    fn names_may_have_spaces_quotes_and_keywords() {
        let People::Holders { position, unit, with_subunits } =
            query(r#" "Head ""A""" ( Research  and Development/* ) "#).unwrap()
        else {
            panic!("not holders")
        };
        assert_eq!(
            (position.unwrap().text, unit.unwrap().folded, with_subunits),
            (r#"Head "A""#.into(), "research and development".into(), true)
        );
    }

    #[test]
    fn filters_and_nested_relations_parse() {
        for text in [
            "clerk(claims department).(Now() - clerk.HiringYear) > 10",
            "Manager(*).(Now() - Manager.HiringYear) > 0,5 OR Manager(*).ReadFinancialReport==TRUE",
            "Team Lead(x).Team Lead.grade >= 3.site == 'Oslo' AND NOT initiator",
            "supervisor(supervisor(initiator)) OR supervisor(user:maya) OR supervisor((*(x) OR Clerk(y)))",
        ] {
            assert!(query(text).is_ok(), "{text}: {:?}", query(text));
        }
    }

    #[test]
    fn errors_point_at_the_place() {
        for (text, offset) in [
            ("Manager(Sales", 13),
            ("Manager", 7),
            ("Manager() ", 8),
            ("a(b) OR", 7),
            ("a(b) c(d)", 5),
            ("a(b).x >", 8),
            ("a(b).clerk.x", 10),
        ] {
            assert_eq!(query(text).unwrap_err().0, offset, "{text}");
        }
        assert!(query(&"(".repeat(4_000)).is_err() && query(&"NOT ".repeat(1_000)).is_err());
    }

    #[test]
    fn what_would_be_misread_is_refused() {
        for (value, expected) in [
            ("2020-06-01", "expected quotes around a date, or spaces around `-`"),
            ("10,000", "expected a number without a thousands separator"),
            ("Oslo", "expected quotes around text, or `Position.attribute`"),
        ] {
            assert_eq!(query(&format!("a(b).x == {value}")), Err((10, expected.into())));
        }
        for value in ["'2020-06-01'", "2020 - 10", "0,5", "10.000", "a.y"] {
            assert!(query(&format!("a(b).x == {value}")).is_ok(), "{value}");
        }
    }

    #[test]
    fn no_text_makes_it_panic_or_hang() {
        let pieces: Vec<_> =
            "(|)|.|*|/*|'|\"|-|,|:|==|>| |NOT | AND | OR |initiator|user:|Now()|a(|1|ß|İ|\u{2003}|\0|𝒳"
                .split('|')
                .collect();
        let valid = "up(*(A/*) OR user:'x y') NOT \"a\"(b).(Now() - a.Year) > 0,5.site == 'Ø' AND NOT initiator";
        assert!(query(valid).is_ok());
        let mut random = fastrand::Rng::with_seed(7);
        for round in 0..6_000 {
            let mut text: Vec<_> = valid.chars().filter(|_| round % 2 == 0).map(String::from).collect();
            for _ in 0..random.usize(1..if text.is_empty() { 30 } else { 4 }) {
                let start = random.usize(..=text.len());
                let piece = match random.u8(..20) {
                    0 => random.char(..).to_string(),
                    1 => pieces[random.usize(..pieces.len())].repeat(random.usize(..300)),
                    _ => pieces[random.usize(..pieces.len())].to_owned(),
                };
                text.splice(start..text.len().min(start + random.usize(..3)), [piece]);
            }
            let text = text.concat();
            if let Err((offset, message)) = query(&text) {
                assert!(text.is_char_boundary(offset), "{text}");
                assert!(super::super::point_at(&text, offset, message).contains("at character"));
            }
        }
    }
}
