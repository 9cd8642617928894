//! `hallpass sync ldap`.

use std::path::PathBuf;
use std::process::ExitCode;

use hallpass_broker::Vocabulary;
use hallpass_metadata::{Label, RelationName, TypeName, UnknownName};
use jiff::Timestamp;
use url::Url;

use super::{SyncFlags, secret};
use crate::cli::{Failure, output};
use crate::import;
use crate::ldap::{Directory, Mapping, Search, Server, read_records};

const PASSWORD: &str = "HALLPASS_LDAP_PASSWORD";
const PEOPLE: &str = "(|(&(objectCategory=person)(objectClass=user))(objectClass=inetOrgPerson))";
const GROUPS: &str =
    "(|(objectClass=group)(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))";

#[derive(clap::Args)]
#[command(
    after_help = "The password comes from HALLPASS_LDAP_PASSWORD, or from the file in HALLPASS_LDAP_PASSWORD_FILE."
)]
pub(in crate::cli) struct Options {
    /// ldaps://HOST, or ldap://HOST for StartTLS
    url: Url,
    /// Read everything below this entry, such as dc=example,dc=com
    #[arg(long, value_name = "DN")]
    base: String,
    /// The account to read as [default: none]
    #[arg(long, value_name = "DN")]
    bind_dn: Option<String>,
    /// Trust these certificates in place of the system's
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Send everything in the clear, the password too
    #[arg(long, conflicts_with = "ca_file")]
    no_tls: bool,
    /// The name under which Hallpass notes what this directory has brought
    #[arg(long, value_name = "NAME", default_value = "ldap")]
    source: Label,
    /// Which entries are people
    #[arg(long, value_name = "FILTER", default_value = PEOPLE)]
    user_filter: String,
    /// Which entries are groups
    #[arg(long, value_name = "FILTER", default_value = GROUPS)]
    group_filter: String,
    /// Which entries are units
    #[arg(long, value_name = "FILTER", default_value = "(objectClass=organizationalUnit)")]
    unit_filter: String,
    /// The attribute with a person's id [default: sAMAccountName, or else uid]
    #[arg(long, value_name = "ATTRIBUTE")]
    user_id: Option<String>,
    /// The attribute with a group's id [default: sAMAccountName, or else cn]
    #[arg(long, value_name = "ATTRIBUTE")]
    group_id: Option<String>,
    /// Give people the attribute NAME from the directory's ATTRIBUTE, or leave NAME out with `NAME=`; repeatable
    #[arg(long, value_name = "NAME=ATTRIBUTE", value_parser = parse_attribute)]
    attribute: Vec<(String, String)>,
    /// The type of people
    #[arg(long, value_name = "TYPE", default_value = "user")]
    user_type: TypeName,
    /// The type of groups [default: group, if the policy has it]
    #[arg(long, value_name = "TYPE")]
    group_type: Option<TypeName>,
    /// The type of units [default: org_unit, if the policy has it]
    #[arg(long, value_name = "TYPE")]
    unit_type: Option<TypeName>,
    /// The relation from a member to the group [default: member, if the policy has it]
    #[arg(long, value_name = "RELATION")]
    member_relation: Option<RelationName>,
    /// The relation from a person to their unit [default: member, if the policy has it]
    #[arg(long, value_name = "RELATION")]
    unit_relation: Option<RelationName>,
    /// The relation from a person to their manager [default: reports_to, if the policy has it]
    #[arg(long, value_name = "RELATION")]
    manager_relation: Option<RelationName>,
    #[command(flatten)]
    sync: SyncFlags,
}

fn parse_attribute(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=').map(|(name, attribute)| (name.trim(), attribute.trim())) {
        Some((name, _)) if crate::input::attributes::built_in_attribute(name).is_some() => {
            Err("`active`, `available` and `absent` cannot be mapped; leave people out with --user-filter")
        }
        Some((name, attribute)) if !name.is_empty() => Ok((name.into(), attribute.into())),
        _ => Err("expected a name, `=` and an attribute, such as cost_centre=departmentNumber"),
    }
}

/// A name that was given must be declared. One that was not is used if it is.
fn declared<T: Clone + Ord + AsRef<str>>(
    what: &'static str,
    given: Option<&T>,
    default: &str,
    known: &std::collections::BTreeSet<T>,
) -> Result<Option<T>, String> {
    match given {
        Some(name) if !known.contains(name) => Err(UnknownName::new(what, name.as_ref(), known).to_string()),
        _ => Ok(given.or_else(|| known.iter().find(|name| name.as_ref() == default)).cloned()),
    }
}

impl Options {
    fn mapping(&self, Vocabulary { types, relations, numbers, .. }: &Vocabulary) -> Result<Mapping, String> {
        let search = |given, default, filter: &String, id: Option<&String>, usual_id: &str| {
            let ids = id.map_or_else(|| vec!["sAMAccountName".into(), usual_id.into()], |id| vec![id.clone()]);
            let kind = declared("type", given, default, types)?;
            Ok::<_, String>(kind.map(|kind| Search { kind, filter: filter.clone(), ids }))
        };
        let relation = |given: &Option<_>, default| declared("relation", given.as_ref(), default, relations);
        let mut attributes = Mapping::default_attributes();
        for (name, attribute) in &self.attribute {
            attributes.retain(|(other, _)| other != name);
            attributes.extend((!attribute.is_empty()).then(|| (name.clone(), vec![attribute.clone()])));
        }
        Ok(Mapping {
            base: self.base.clone(),
            people: search(Some(&self.user_type), "", &self.user_filter, self.user_id.as_ref(), "uid")?,
            groups: search(self.group_type.as_ref(), "group", &self.group_filter, self.group_id.as_ref(), "cn")?,
            units: search(self.unit_type.as_ref(), "org_unit", &self.unit_filter, None, "ou")?,
            attributes,
            numbers: numbers.clone(),
            member: relation(&self.member_relation, "member")?,
            in_unit: relation(&self.unit_relation, "member")?,
            manager: relation(&self.manager_relation, "reports_to")?,
        })
    }
}

pub(super) fn run(options: &Options) -> Result<ExitCode, Failure> {
    // With an empty password, a bind succeeds as nobody.
    let account = || options.bind_dn.clone().map(|name| secret(PASSWORD).map(|password| (name, password))).transpose();
    account()?;
    let server = Server::new(&options.url, options.no_tls, options.ca_file.as_deref(), options.sync.timeout.into())?;
    let for_engine = import::Options { source: Some(options.source.clone()), ..import::Options::default() };
    options.sync.run(for_engine, |reader| {
        let (mapping, account) = (options.mapping(reader.vocabulary())?, account()?);
        let records = Directory::connect(&server, account)
            .and_then(|mut directory| read_records(&mut directory, &mapping, Timestamp::now(), output::warn));
        reader.read_records("the directory", records.map_err(|cause| format!("nothing was written: {cause}"))?);
        Ok(())
    })
}
