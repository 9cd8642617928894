//! Checking what a policy offers to people: requests, the console and notices.

use super::problem::DocumentPath;
use super::{Action, Policy, Validator, look_up};
use crate::ids::Label;
use crate::login::Site;
use crate::notice::{Channel, EmailChannel, Notices, SmtpSecurity};
use crate::period::Period;
use crate::request::{ConsoleAccess, RequestRules};

const MAX_APPROVALS: u8 = 10;
const MAX_LAPSE: Period = Period::hours(90 * 24);
const MAX_TITLE_BYTES: usize = 200;
const MAX_CHANNELS: usize = 20;
const MAX_FIXED_ADDRESSES: usize = 100;
const MAX_EXPIRING: Period = Period::hours(7 * 24);

impl Policy {
    /// Who may use the console with their own login.
    pub fn console(&self) -> &ConsoleAccess {
        &self.document.console
    }

    /// Who is told what.
    pub fn notices(&self) -> &Notices {
        &self.document.notices
    }

    /// The site that links in notices lead to, if people can sign in anywhere.
    pub fn notice_site(&self) -> Option<&Site> {
        self.notices().site.as_ref().or_else(|| self.logins().find_map(|(_, it)| it.client.as_ref()?.sites.first()))
    }
}

/// Enough to catch a slip. The mail library has the last word.
fn looks_like_address(text: &str) -> bool {
    text.split_once('@').is_some_and(|(name, host)| !name.is_empty() && !host.is_empty())
        && !text.contains(char::is_control)
}

fn is_plain_url(text: &str) -> bool {
    Site::of_url(text).is_some() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

impl Validator<'_> {
    pub(super) fn check_requests(&mut self) {
        for (name, action) in self.policy.actions() {
            let place = DocumentPath::root("actions").key(name);
            let is_line =
                |title: &String| (1..=MAX_TITLE_BYTES).contains(&title.len()) && !title.contains(char::is_control);
            if !action.title.iter().all(is_line) {
                self.refuse(place.key("title"), format!("a title is one line of up to {MAX_TITLE_BYTES} bytes"));
            }
            action.request.iter().for_each(|rules| self.check_request(action, rules, &place.key("request")));
        }
    }

    fn check_request(&mut self, action: &Action, rules: &RequestRules, place: &DocumentPath) {
        let RequestRules { by, approvers, count, emergency, lapse_after } = rules;
        self.check_people(by.as_ref(), place, "by");
        self.check_people(approvers.as_ref(), place, "approvers");
        let mut queries = [by, approvers].into_iter().flatten().filter_map(|people| people.query.as_ref());
        let mistakes = [
            (queries.any(|query| !query.context_reads().is_empty()), "a request has no context for a query to read"),
            (
                by.is_none() && approvers.is_none() && action.assignees.is_none(),
                "without `by` or `approvers`, everyone would get this at once",
            ),
            (action.only_in_process, "an action that is `only_in_process` cannot be asked for"),
            (!(1..=MAX_APPROVALS).contains(count), "`count` is 1 to 10"),
            (approvers.is_none() && *count > 1, "`count` needs `approvers`"),
            (approvers.is_none() && emergency.is_some(), "`emergency` needs `approvers`, who review it"),
            (
                emergency.as_ref().is_some_and(|emergency| emergency.ttl > action.max_ttl),
                "the `ttl` of `emergency` is longer than `max_ttl`",
            ),
            (*lapse_after > MAX_LAPSE, "`lapse_after` may be at most 90d"),
        ];
        self.refuse_each(place, mistakes);
    }

    pub(super) fn check_console(&mut self) {
        let (policy, place) = (self.policy, DocumentPath::root("console"));
        let ConsoleAccess { roles, object } = policy.console();
        if let Some(object) = object {
            self.resolve_name(place.key("object"), || policy.check_type(object.kind()));
        }
        for name in roles.keys() {
            let place = place.key("roles").key(name).on_key();
            let role = self.resolve_name(place.clone(), || look_up("role", name.as_str(), &policy.document.roles));
            let rules = role.map_or(&[][..], |role| role.expanded_rules());
            if object.is_none()
                && rules.iter().any(|it| it.base.path.is_some() || it.base.sql.is_some() || !it.keeps_objects())
            {
                self.refuse(place, format!("`{name}` is held on single objects, so `console` needs an `object`"));
            }
        }
    }

    pub(super) fn check_notices(&mut self) {
        let (policy, place) = (self.policy, DocumentPath::root("notices"));
        let Notices { site, expiring, channels } = policy.notices();
        let mistakes = [
            (
                site.as_ref().is_some_and(|site| policy.logins_at(site).next().is_none()),
                "`site` must be among a login's `sites`, or nobody could open a notice's link",
            ),
            (*expiring > MAX_EXPIRING, "`expiring` may be at most 7d"),
            (channels.len() > MAX_CHANNELS, "there may be 20 channels"),
        ];
        self.refuse_each(&place, mistakes);
        for (name, channel) in channels {
            self.check_channel(name, channel, &place.key("channels").key(name));
        }
    }

    fn check_channel(&mut self, name: &Label, channel: &Channel, place: &DocumentPath) {
        let (Channel { actions, email, slack, webhook, .. }, policy) = (channel, self.policy);
        for (index, action) in actions.iter().flatten().enumerate() {
            self.resolve_name(place.key("actions").index(index), || policy.known_action(action.as_str()));
        }
        let ways = [email.is_some(), slack.is_some(), webhook.is_some()].into_iter().filter(|is_given| *is_given);
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let mistakes = [
            (!name.as_str().bytes().all(is_plain), "a channel's name has only `a-z`, `0-9`, `-` and `_`"),
            (ways.count() != 1, "a channel has one of `email`, `slack` and `webhook`"),
            (
                webhook.as_ref().is_some_and(|webhook| !is_plain_url(&webhook.url)),
                "a webhook's `url` is an http or https URL without a user or a password",
            ),
        ];
        self.refuse_each(place, mistakes);
        email.iter().for_each(|email| self.check_email(email, &place.key("email")));
    }

    fn check_email(&mut self, email: &EmailChannel, place: &DocumentPath) {
        let EmailChannel { host, security, username, password, from, to, .. } = email;
        let is_host = host.parse::<std::net::IpAddr>().is_ok()
            || (!host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)));
        let mistakes = [
            (!is_host, "`host` is a name or an address, without a scheme or a port"),
            (username.is_some() != password.is_some(), "`username` and `password` go together"),
            (password.is_some() && *security == SmtpSecurity::None, "a `password` needs `starttls` or `tls`"),
            (!to.iter().chain([from]).all(|it| looks_like_address(it)), "`from` and `to` have e-mail addresses"),
            (to.len() > MAX_FIXED_ADDRESSES, "`to` may have 100 addresses"),
        ];
        self.refuse_each(place, mistakes);
    }
}
